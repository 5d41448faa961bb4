"""What the sets say about the units of the variables that they constrain."""

from collections.abc import Callable

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._sets.block import Block
from lovomodel._sets.matrices import nonzeros
from lovomodel._sets.region import Region

# A set counts as small if projection cuts every trial step to less than this share of its length.
_SMALL = 0.02
# If m entries share a total, the unit of each is at most this many times total/m. Bowls on a
# simplex of 80 took the same calls with 1 to 10, and up to 1.8 times as many with 40.
_SHARES = 5
# The first guess takes a start below this for a sign of small units.
_TINY = 1e-3


def fit_scale(region: Region, start: Array, infer: Callable[[Array, Array, Array], Array]) -> Array:
    """Guess units with `infer(start, lower, upper)`, and correct the guess for the sets.

    A projected start has rounding where it means zero, which is no sign of tiny units. And a
    set can be far smaller than its bounds and start suggest, as a unit ball far from zero is.
    Where linear rows show mixed units, all this is judged in those, and they size an entry of zero.
    """
    sizes, clean, blocks = np.ones(start.size), start.copy(), []
    for block in region.blocks:
        balanced, own = block.balanced
        if balanced is not block:
            clean[block.indices[_dragged(balanced, start[block.indices] / own)]] = 0.0
        sizes[block.indices] = own
        blocks.append(balanced)
    lower, upper = region.lower, region.upper
    balanced_region = Region(lower / sizes, upper / sizes, blocks)
    # A small coefficient may only be a weak effect, so a large unit needs bounds to match.
    is_credible = (sizes < 1) | (np.isfinite(lower) & np.isfinite(upper))

    def guess(x: Array, low: Array, high: Array) -> Array:
        usual = infer(sizes * x, lower, upper) / sizes
        return np.where((x == 0) & is_credible, infer(x, low, high), usual)

    return sizes * _balanced_scale(balanced_region, start / sizes, clean / sizes, guess)


def _balanced_scale(
    region: Region, start: Array, clean: Array, infer: Callable[[Array, Array, Array], Array]
) -> Array:
    for block in region.blocks:
        sizes = np.abs(start[block.indices])
        clean[block.indices[sizes <= 1e-11 + 1e-13 * sizes.max()]] = 0.0
        # Entries that share a set with ordinary ones are near zero by chance, not in small units.
        if sizes.max() >= 0.1:
            clean[block.indices[(sizes >= _TINY) & (sizes < 0.1)]] = 0.0
            tiny = np.flatnonzero((clean[block.indices] != 0) & (sizes < _TINY))
            clean[block.indices[_traded(block, start[block.indices], tiny)]] = 0.0
    scale = infer(clean, region.lower, region.upper)
    for block in region.blocks:
        x = start[block.indices]
        units = np.minimum(scale[block.indices], _shares(block, x))
        scale[block.indices] = np.maximum(_extent(block, x, units) * units, 1e-8 * np.abs(x))
    return scale


def _dragged(block: Block, x: Array) -> Indices:
    """The tiny entries of the rows that bind. A projection barely moves those in large units."""
    z, is_bound = np.concatenate([x, block.lift(x)]), np.full(block.program.width, False)
    for cone in block.program.cones:
        if cone.is_linear:
            rows, columns, _ = nonzeros(cone.matrix)
            is_bound[columns[(cone.slack(z) <= cone.rounding(z))[rows]]] = True
    return np.flatnonzero(is_bound[: x.size] & (np.abs(x) < _TINY))


def _shares(block: Block, x: Array) -> Array:
    """A limit on the units of entries above lower bounds, if a row limits the sum of many."""
    limits, lower = np.full(x.size, np.inf), block.box.lower
    for cone in block.program.cones if x.size > 2 * _SHARES else ():
        rows, columns, values = nonzeros(cone.matrix)
        for row in np.flatnonzero(np.bincount(rows) > 2 * _SHARES) if cone.is_linear else ():
            part = slice(*np.searchsorted(rows, [row, row + 1]))
            entries, weights = columns[part], values[part]
            is_sum = (weights < 0).all() or (cone.kind == "zero" and (weights > 0).all())
            if is_sum and entries.max() < x.size and np.isfinite(lower[entries]).all():
                total = abs(cone.offset[row] + weights @ lower[entries])
                shares = _SHARES * total / entries.size / np.abs(weights)
                limits[entries] = np.minimum(limits[entries], shares if total else np.inf)
    return np.asarray(np.maximum(limits, x - lower), dtype=float)


def _traded(block: Block, x: Array, tiny: Indices) -> list[int]:
    """The tiny entries that the set trades against ordinary ones, as a simplex does.

    They share its rounding, and are what an interior-point solver gives for zero.
    """
    is_ordinary, mixed = np.abs(x) >= 0.1, []
    for entry in tiny.tolist():
        for length in 0.1, -0.1:
            move = np.abs(block.project(x + length * np.eye(1, x.size, entry)[0]) - x)
            if min(move[entry], move[is_ordinary].max()) >= _SMALL * abs(length):
                mixed.append(entry)
                break
    return mixed


def _extent(block: Block, x: Array, units: Array) -> float:
    """How far a small set reaches from x, in these units; 1 for a large set or a single point."""
    # Short probes come first, as Dykstra's method is slow from far away.
    for length in 1e-8, 1e-6, 1e-4, 1e-2, 1.0:
        reach, farthest = 0.0, x
        for entry in range(2 * x.size):
            probe = x.copy()
            probe[entry // 2] += (-1) ** entry * length * units[entry // 2]
            point = block.project(probe)
            if (moved := float(np.abs((point - x) / units).max())) > reach:
                reach, farthest = moved, point
            if reach >= _SMALL * length:
                break
        else:
            is_real = reach > 1e-5 or (reach > 1e-12 and not block.touching(0.5 * (x + farthest)))
            return reach if is_real else 1.0
    return 1.0
