"""How points are compared when some outputs have limits."""

import math

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import EPS, Array, Indices, norm
from lovomodel._lowder.models.logarithms import Logarithms
from lovomodel._problem.objective.base import Outputs

# These were set by hand, with the HSC suite and seeds 0 to 2 of the design choices in view.
# A broken limit counts as at most so many units away, however little its output changes.
_FARTHEST = 10.0
# A scale is replaced once it is off by this factor. Each change alters which point is best.
_OUTDATED = 2.0
# Steps aim inside an inequality by so many roundings of its limit, and by this share of a unit.
_ROUNDINGS, _INSIDE = 4, 1e-12


class Limits:
    """Those on the outputs of some black boxes, measured in units of distance.

    An excess is divided by its output's slope, so pascals and farads stand side by side.
    """

    def __init__(self, reads: Outputs) -> None:
        self.parts = reads.specifications()
        self.lower = np.concatenate([np.zeros(0), *(part.lower for _, part, _ in self.parts)])
        self.upper = np.concatenate([np.zeros(0), *(part.upper for _, part, _ in self.parts)])
        self.is_equality = self.lower == self.upper
        self.is_trimmed = any(any(part.trimmed()) for _, part, _ in self.parts)
        self._logarithms = Logarithms(np.zeros(len(self)))
        self._scale: Array = np.full(len(self), np.inf)  # in each entry's measure

    def __len__(self) -> int:
        return len(self.lower)

    def signs(self, entries: Array) -> Array:
        """For `Logarithms`: that of each entry that has a limit of its sign, and none of zero."""
        signs, sides = np.sign(entries), np.array([self.lower, self.upper])
        has_sign = (np.isfinite(sides) & (signs * sides > 0)).any(axis=0) & sides.all(axis=0)
        return np.where(has_sign, signs, 0.0)

    def measure_by(self, logarithms: Logarithms, entries: Array) -> None:
        """Go on with these logarithms, and the same scale at these entries."""
        if not np.array_equal(logarithms.signs, self._logarithms.signs):
            self._scale = self.scale(entries) / logarithms.rate(entries)
            self._logarithms = logarithms

    def scale(self, entries: Array) -> Array:
        """The change in each entry over a unit; inf for one that does not matter."""
        return self._scale * self._logarithms.rate(entries)

    def excess(self, entries: Array) -> Array:
        """In the outputs' own units; negative within the limits."""
        return np.maximum(self.lower - entries, entries - self.upper)

    def tolerance(self, entries: Array) -> Array:
        parts = (part.tolerance(entries[at]) for _, part, at in self.parts)
        return np.concatenate([np.zeros(0), *parts])

    def are_met(self, entries: Array) -> bool:
        return not any(part.violations(entries[at]).any() for _, part, at in self.parts)

    def kept(self, entries: Array) -> NDArray[np.bool_]:
        """Which entries must meet their limit. Where there is a choice, those are the nearest."""
        if not self.is_trimmed:
            return np.ones(len(self), dtype=bool)
        distances = self.distances(entries)
        return np.concatenate([part.kept(distances[at]) for _, part, at in self.parts])

    def groups(self) -> list[tuple[Indices, int]]:
        """The entries of each limit that some may break, and how many may."""
        spans = [(at.start, span) for _, part, at in self.parts for span in part.trimmed()]
        places = [first + np.arange(s.entries.start, s.entries.stop) for first, s in spans]
        return [(p, len(p) - (s.limit.keep or 0)) for p, (_, s) in zip(places, spans, strict=True)]

    def distances(self, entries: Array) -> Array:
        """The excess in units."""
        lower, upper = self._sides(entries)
        distances: Array = np.fmax(np.maximum(lower, -upper) / self._scale, -math.inf)
        return distances

    def violation(self, entries: Array) -> float:
        """About how many units away the nearest feasible point is."""
        distances = self.distances(entries).clip(0.0)
        return norm(distances[self.kept(entries)] if self.is_trimmed else distances)

    def rescale(self, entries: Array, slopes: Array) -> None:
        """Follow the slopes at a point."""
        rate, (lower, upper) = self._logarithms.rate(entries), self._sides(entries)
        beyond = (np.maximum(lower, -upper) - self.tolerance(entries) / rate).clip(0.0)
        scale = np.maximum(slopes / rate, beyond / _FARTHEST)
        scale[scale == 0] = np.inf
        is_outdated = (scale > _OUTDATED * self._scale) | (_OUTDATED * scale < self._scale)
        self._scale = np.where(is_outdated, scale, self._scale)

    def room(self, entries: Array) -> tuple[Array, Array]:
        """How far each entry may fall and rise, in units, so that rounding leaves it feasible."""
        lower, upper = self._sides(entries)
        margins = []
        for side in self.lower, self.upper:
            margin = np.nan_to_num(_ROUNDINGS * EPS * np.abs(side) / self._logarithms.rate(side))
            margin = np.where(np.isinf(side), 0.0, margin) + _INSIDE * self._scale
            margins.append(np.minimum(margin, (upper - lower) / 2))
        lower = np.fmax((lower + margins[0]) / self._scale, -math.inf)
        upper = np.fmin((upper - margins[1]) / self._scale, math.inf)
        return np.minimum(lower, upper), upper

    def _sides(self, entries: Array) -> tuple[Array, Array]:
        """The change in each entry's measure that takes it to its lower and its upper limit."""
        sides, logarithms = np.array([self.lower, self.upper]), self._logarithms
        changes = logarithms.change(entries, sides)
        if (has_crossed := logarithms.have_crossed(entries)).any():
            # Such a sample is rated before it ends the logarithm, whose tangent stands in.
            changes = np.where(has_crossed, (sides - entries) / np.abs(sides).min(axis=0), changes)
        return changes[0], changes[1]
