"""Restate conic constraints around a point, so that moves of any size are well scaled.

An interior-point solver is accurate to about 1e-9 of its data. A move of 1e-8 along a unit
sphere is lost in that, unless the cone is first mapped onto itself so that the slack at the
point, and its change over the move, are both of order one.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._sets.cones import Cone, identity, osculate, spectrum
from lovomodel._sets.matrices import (
    Matrix,
    compress,
    divide_rows,
    is_sparse,
    row_maxima,
    row_norms,
    stack,
)

# Below this relative move, the osculating cone is closer to the true one than the solver can see.
_OSCULATION_RANGE = 1e-4


def localise(
    cones: Sequence[Cone],
    base: Array,
    directions: Matrix,
    *,
    feasible: bool = False,
    relax: float = 0.0,
) -> list[Cone]:
    """The constraints on u that keep `base + directions @ u` in the cones, for u of order one.

    Args:
        cones: The constraints.
        base: The point.
        directions: One move a column. It is sparse if the cones are.
        feasible: Take any violation at `base` for rounding, so that u = 0 is feasible.
        relax: Loosen each constraint by this share of its rounding allowance.
    """
    local = []
    for cone, (matrix, columns) in zip(cones, _products(cones, directions), strict=True):
        moved = Cone(cone.kind, matrix, cone.slack(base), cone.power)
        loosening = relax * cone.rounding(base) if relax else np.zeros(cone.offset.size)
        if cone.kind == "zero":  # Rounding could make redundant equalities disagree.
            is_met = feasible | (np.abs(moved.offset) <= loosening)
            moved = _rows(replace(moved, offset=np.where(is_met, 0.0, moved.offset)), False)
        else:
            moved = _rescaled(moved, loosening, feasible)
        if row_maxima(moved.matrix).any():
            local.append(moved if columns is None else replace(moved, columns=columns))
    return local


def _products(cones: Sequence[Cone], directions: Matrix) -> Iterator[tuple[Matrix, Indices | None]]:
    """Each matrix times the directions. In a sparse program, a curved cone's is compressed."""
    small = [cone.matrix for cone in cones if is_sparse(directions) and not cone.is_linear]
    parts = compress(stack(small) @ directions, [m.shape[0] for m in small]) if small else None
    for cone in cones:
        yield (cone.matrix @ directions, None) if cone.is_linear or not parts else next(parts)


def _rescaled(cone: Cone, loosening: Array, feasible: bool) -> Cone:
    if cone.kind in ("exp", "power"):
        cone = _simplify(cone)
    if cone.kind == "nonnegative":
        return _rows(replace(cone, offset=cone.offset + loosening[-cone.offset.size :]), feasible)
    return _symmetric(cone, norm(loosening), feasible) if cone.kind in ("soc", "psd") else cone


def without_constants(cones: Iterable[Cone], directions: Matrix, units: Array) -> list[Cone]:
    """Drop the linear rows that only rounding moves along the directions, of length `units`."""
    kept = []
    for cone in cones:
        if cone.is_linear:
            change = row_maxima(cone.matrix @ directions)
            moves = change > 1e-11 * (abs(cone.matrix) @ units)
            cone = replace(cone, matrix=cone.matrix[moves], offset=cone.offset[moves])
        if cone.offset.size:
            kept.append(cone)
    return kept


def within_reach(cones: Iterable[Cone], base: Array, bounded: Array, free: Array) -> list[Cone]:
    """What can bind at `base + bounded @ u + free @ v`, for ‖u‖ ≤ 1 and any v."""
    kept = []
    for cone in cones:
        s, squares = cone.slack(base), ((cone.matrix @ bounded) ** 2).sum(axis=1)
        is_free = (cone.matrix @ free).any(axis=1)
        if cone.is_linear:
            near = is_free | (s <= np.sqrt(squares))
            if near.any():
                kept.append(Cone(cone.kind, cone.matrix[near], cone.offset[near]))
        elif (
            cone.kind in ("exp", "power")
            or is_free.any()
            or cone.margin(s) <= np.sqrt(2 * squares.sum())
        ):
            kept.append(cone)
    return kept


def _rows(cone: Cone, feasible: bool) -> Cone:
    reach = row_norms(cone.matrix)
    slack = np.maximum(cone.offset, 0) if feasible else cone.offset
    keep = reach > 0
    size = (np.abs(slack) + reach)[keep]
    return Cone(cone.kind, divide_rows(cone.matrix[keep], size), slack[keep] / size)


def _symmetric(cone: Cone, loosening: float, feasible: bool) -> Cone:
    reach = norm(cone.matrix.ravel())
    if reach == 0:
        return cone
    frame, first, second = spectrum(cone.kind, cone.offset)
    first, second = first + loosening, second + loosening
    if feasible:
        first, second = np.maximum(first, 0), np.maximum(second, 0)
    reach /= np.sqrt(min(cone.matrix.shape))
    size = np.sqrt(np.abs(first) + reach) * np.sqrt(np.abs(second) + reach)
    slack = first * (identity(cone.kind, first.size) @ frame)
    scaling = frame / size
    return Cone(cone.kind, scaling @ (frame.T @ cone.matrix), scaling @ slack)


def _simplify(cone: Cone) -> Cone:
    """Osculate an exponential or power cone if the move is small, and else map it onto itself."""
    s, reach = cone.offset, row_norms(cone.matrix)
    if cone.kind == "exp":
        room = np.array([s[1], s[1], s[2]])
    else:
        room = np.array([s[0], s[1], max(min(s[0], s[1]), abs(s[2]))])
    if (reach <= _OSCULATION_RANGE * room).all():
        kind, mapping = osculate(cone, s)
        return Cone(kind, mapping @ cone.matrix, mapping @ s)
    sizes = np.abs(s) + reach
    x, y, z = np.maximum(sizes, 1e-15 * sizes.max() + 1e-100)
    if cone.kind == "exp" and s[0] + 100 * reach[0] < (min(np.log(z / y), 0) - 30) * y:
        return Cone("nonnegative", cone.matrix[1:], s[1:])  # The exponential is as good as zero.
    if cone.kind == "exp":
        mapping = np.array([[1, np.log(y / z), 0], [0, 1, 0], [0, 0, y / z]])
    else:
        mapping = np.diag([1 / x, 1 / y, x**-cone.power * y ** (cone.power - 1)])
    matrix, s = mapping @ cone.matrix, mapping @ s
    size = norm(s) + norm(matrix.ravel()) or 1.0
    return replace(cone, matrix=matrix / size, offset=s / size)
