"""A global search of the tangents for the entries to drop from a quantile. It costs no call.

Each choice is a linear program. Dropping an entry that does not bind changes nothing, so the best
choice is reached by dropping binding ones in turn (Matoušek, 1995). A beam follows those paths,
FAST-LTS suggests others for residuals, and exchanges of one entry improve them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, Indices
from lovomodel._lowder.geometry.programs import Program, Rows, Solution
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.steps.subsets import trimmed_fits

Mask: TypeAlias = NDArray[np.bool_]

# These were set by hand, for a search of a few seconds on portfolios of 17 assets and 260 weeks.
# A search solves about so many programs times entries of their matrix, within these numbers.
_WORK, _FEWEST, _MOST = 2e7, 30, 4000
# A program over a curved set takes so many times as long.
_CONIC = 20
# The beam gets this share of them, and is at most so wide.
_BEAM_SHARE, _WIDEST = 0.5, 100
# So many of the best choices are improved by exchanges, and so many fits give choices.
_FINALISTS, _FITS = 6, 40
# An exchange tries so many of the dropped entries, the nearest first.
_RETURNED = 3
# A perturbation takes back up to so many. The search ends after this many gain nothing.
_TAKEN_BACK, _PATIENCE = 4, 30
# A smaller share of the value, or a smaller multiplier, is rounding.
_ROUNDING = 1e-9


class Node(NamedTuple):
    """A choice, and the lowest point of its program.

    Attributes:
        rank: The violation there, and then the value.
        dropped: For each component, and then each limited entry.
        binding: The entries that have a multiplier, the largest first.
    """

    rank: tuple[float, float]
    dropped: Mask
    step: Array
    binding: Indices

    def is_below(self, other: "Node") -> bool:
        (violation, value), (most, highest) = self.rank, other.rank
        if violation or most:
            return violation < (1 - _ROUNDING) * most
        return value < highest - _ROUNDING * abs(highest)


def promising_choices(model: OutputModel, radius: float, rng: np.random.Generator) -> list[Node]:
    """The best distinct ones that beat the iterate's own, lowest first."""
    tangents = _Tangents(model, radius)
    search = _Search(tangents, rng)
    own = search.solved(tangents.worst_at(np.zeros(model.coordinates.dimension)))
    found = [search.concentrated(node) for node in (own, *search.fitted(), *search.beam())]
    found = [search.exchanged(node) for node in _distinct(found)[:_FINALISTS]]
    found.append(search.perturbed(_distinct(found)[0]))
    return [node for node in _distinct(found) if node.is_below(own)]


def _distinct(nodes: list[Node]) -> list[Node]:
    return sorted({node.dropped.tobytes(): node for node in nodes}.values(), key=lambda n: n.rank)


class _Tangents:
    """The programs of one model. Components are terms of a maximum, and limits are in units.

    Attributes:
        groups: Each has some entries, and how many of them may be dropped.
    """

    def __init__(self, model: OutputModel, radius: float) -> None:
        self.model, self._radius = model, radius
        count, kept = len(model.centre.rows), model.terms.kept(model.centre)
        self._count, self._is_failed = count, ~np.isfinite(model.centre.rows).all(axis=1)
        self._owners, self._terms = model.terms.tangents(model.row_models, kept)
        self._slopes = model.limit_models.slopes / model.limit_scale[:, None]
        self._lower, self._upper = model.limits.room(model.centre.limited)
        self._is_felt = self._slopes.any(axis=1) & ~model.dependence.is_implied
        spare = 0 if model.terms.is_sum else count - np.count_nonzero(kept)
        self.groups = [(np.arange(count), int(spare))] if spare else []
        self.groups += [(count + entries, spare) for entries, spare in model.limits.groups()]

    @property
    def size(self) -> int:
        return self._terms.slopes.size + self._slopes.size

    def none_dropped(self) -> Mask:
        return np.concatenate([self._is_failed, np.zeros(len(self._slopes), dtype=bool)])

    def heights(self, step: Array) -> Array:
        """What each entry is ranked by."""
        components = np.where(self._is_failed, np.inf, -np.inf)
        np.maximum.at(components, self._owners, self._terms.values + self._terms.slopes @ step)
        moved = self._slopes @ step
        return np.concatenate([components, np.maximum(self._lower - moved, moved - self._upper)])

    def worst_at(self, step: Array) -> Mask:
        heights, dropped = self.heights(step), self.none_dropped()
        for entries, spare in self.groups:
            dropped[entries[np.argsort(heights[entries], kind="stable")[-spare:]]] = True
        return dropped

    def solve(self, dropped: Mask) -> Node:
        terms = np.flatnonzero(~dropped[self._owners])
        entries = np.flatnonzero(~dropped[self._count :] & self._is_felt)
        rows = Rows(self._slopes[entries], self._lower[entries], self._upper[entries])
        pressure, violation = np.zeros(len(dropped)), 0.0
        values, slopes = self._terms.values[terms], self._terms.slopes[terms]
        if (found := self._lowest(values, slopes, rows)) is not None:
            step = found.step
            np.add.at(pressure, self._owners[terms], found.weights)
            pressure[self._count + entries] = np.abs(found.multipliers)
        else:  # the largest excess takes the place of f
            excess = np.concatenate([-rows.upper, rows.lower])
            sides, normals = (
                np.flatnonzero(excess > -np.inf),
                np.vstack([rows.matrix, -rows.matrix]),
            )
            none = Rows(*(part[:0] for part in rows))
            found = self._lowest(excess[sides], normals[sides], none) if len(sides) else None
            if found is None:
                return Node((math.inf, math.inf), dropped, 0 * slopes[0], entries[:0])
            step = found.step
            violation = max(float((excess[sides] + normals[sides] @ step).max()), _ROUNDING)
            np.add.at(pressure, self._count + np.tile(entries, 2)[sides], found.weights)
        binding = np.argsort(-pressure, kind="stable")
        binding = binding[: np.count_nonzero(pressure > _ROUNDING * pressure.max())]
        return Node((violation, float((values + slopes @ step).max())), dropped, step, binding)

    def _lowest(self, values: Array, slopes: Array, rows: Rows) -> Solution | None:
        n = slopes.shape[1]
        program = Program(values, slopes, np.zeros((n, n)), np.zeros(n), rows)
        return self.model.coordinates.solve(self.model.x, program, self._radius)


class _Search:
    """It remembers each program, and stops improving once it has solved its share."""

    def __init__(self, tangents: _Tangents, rng: np.random.Generator) -> None:
        self._tangents, self._rng, self._nodes = tangents, rng, dict[bytes, Node]()
        work = min(_WORK / tangents.size, _MOST)
        is_conic = not tangents.model.coordinates.is_polyhedral
        self._most = max(int(work / (_CONIC if is_conic else 1)), _FEWEST)

    @property
    def _is_spent(self) -> bool:
        return len(self._nodes) >= self._most

    def solved(self, dropped: Mask) -> Node:
        if (key := dropped.tobytes()) not in self._nodes:
            self._nodes[key] = self._tangents.solve(dropped)
        return self._nodes[key]

    def concentrated(self, node: Node) -> Node:
        """Drop the worst entries at its point, for as long as that gains."""
        node = self.solved(self._tangents.worst_at(node.step)) if self._open(node) else node
        while (better := self.solved(self._tangents.worst_at(node.step))).is_below(node):
            node = better
        return node

    def fitted(self) -> list[Node]:
        """The choices of the best trimmed least-squares fits."""
        model = self._tangents.model
        if not model.objective.reads.are_squares or len(model.limits):
            return []
        rows, keep = model.centre.rows, np.count_nonzero(model.terms.kept(model.centre))
        slopes = model.row_models.slopes.T.reshape(-1, *rows.shape)
        steps = trimmed_fits(slopes, rows, int(keep), self._rng)[
            : min(_FITS, self._most // _FITS + 1)
        ]
        return [self.solved(self._tangents.worst_at(step)) for step in steps]

    def beam(self) -> list[Node]:
        """Drop one binding entry after another, and keep the best few choices each time."""
        root = self.solved(self._tangents.none_dropped())
        depth = sum(spare for _, spare in self._tangents.groups)
        width = min(int(_BEAM_SHARE * self._most / depth / max(len(root.binding), 1)), _WIDEST)
        if depth > _BEAM_SHARE * self._most:
            return []
        return self._completed(root, width)[:_FINALISTS]

    def exchanged(self, node: Node) -> Node:
        """A choice that no exchange of a binding entry for a dropped one improves."""
        while better := next((n for n in self._neighbours(node) if n.is_below(node)), None):
            node = self.concentrated(better)
        return node

    def perturbed(self, best: Node) -> Node:
        """Take back a few entries at random, drop others, and go on from there if that gains."""
        misses = 0
        while misses < _PATIENCE and not self._is_spent:
            dropped, mutable = best.dropped.copy(), best.dropped & ~self._tangents.none_dropped()
            count = min(int(self._rng.integers(2, _TAKEN_BACK + 1)), int(mutable.sum()))
            back = self._rng.choice(np.flatnonzero(mutable), count, replace=False)
            dropped[back] = False
            found = self._completed(self.solved(dropped), 1, back[:1])[0]
            found = self.exchanged(self.concentrated(found))
            best, misses = (found, 0) if found.is_below(best) else (best, misses + 1)
        return best

    def _open(self, node: Node) -> list[Indices]:
        """The groups from which it may drop more."""
        return [ours for ours, spare in self._tangents.groups if node.dropped[ours].sum() < spare]

    def _completed(self, node: Node, width: int, barred: Indices | tuple[()] = ()) -> list[Node]:
        """With a width of 0, only the entry with the largest multiplier is tried."""
        level, ended = [node], []
        while level:
            children = []
            for parent in level:
                allowed = np.concatenate([parent.binding[:0], *self._open(parent)])
                entries = parent.binding[np.isin(parent.binding, np.setdiff1d(allowed, barred))]
                children += [self._with(parent, entry) for entry in entries[: None if width else 1]]
                ended += [] if len(entries) else [parent]
            level = _distinct(children)[: max(width, 1)]
        return _distinct(ended)

    def _with(self, node: Node, entry: int, returned: int | None = None) -> Node:
        dropped = node.dropped.copy()
        dropped[entry] = True
        if returned is not None:
            dropped[returned] = False
        return self.solved(dropped)

    def _neighbours(self, node: Node) -> Iterator[Node]:
        for entries, _ in self._tangents.groups:
            for entry in node.binding[np.isin(node.binding, entries)]:
                if self._is_spent:
                    return
                if (relaxed := self._with(node, entry)).is_below(node):
                    heights, others = (
                        self._tangents.heights(relaxed.step),
                        entries[node.dropped[entries]],
                    )
                    others = others[np.argsort(heights[others], kind="stable")[:_RETURNED]]
                    yield from (self._with(node, entry, o) for o in others if heights[o] < np.inf)
