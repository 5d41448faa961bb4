"""The map between what the user declared and the plain minimisation that solvers see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from lovomodel._arrays import EPS, Array, Indices

Values = TypeVar("Values", float, Array)

# A variable that is searched by ratios stays between these, even where it has no bounds.
SMALLEST, LARGEST = float(np.finfo(float).tiny), float(np.finfo(float).max)


@dataclass(frozen=True, eq=False)
class LogEntries:
    """The entries of x that are searched as log(x / start).

    Relative to the start, so that the start is called unchanged and the user's unit drops out.

    Attributes:
        lower: Their lower bounds in the user's units, at least `SMALLEST`.
        upper: Their upper bounds, or inf.
        pins: For each, searched values whose entry in the user's units is given, not computed.
    """

    indices: Indices
    start: Array
    lower: Array
    upper: Array
    pins: tuple[Mapping[float, float], ...] = ()

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The bounds of the searched coordinates."""
        lower, upper = (np.log(bound) - np.log(self.start) for bound in (self.lower, self.upper))
        return np.where(self.lower > SMALLEST, lower, -np.inf), upper

    def exp(self, searched: Array) -> Array:
        """The entries in the user's units. The start and the bounds come back exactly."""
        with np.errstate(over="ignore", under="ignore"):
            entries = self.start * np.exp(searched)
        if self.pins:
            triples = zip(self.pins, searched.tolist(), entries.tolist(), strict=True)
            entries = np.array([pins.get(at, entry) for pins, at, entry in triples])
        entries = np.where(searched <= self.bounds[0], self.lower, entries)
        entries = np.where(searched >= self.bounds[1], self.upper, entries)
        entries = np.where(searched == 0, self.start, entries)
        return np.clip(entries, self.lower, np.minimum(self.upper, LARGEST))

    def log(self, entries: Array) -> Array:
        """The searched coordinates of the nearest entries within the bounds."""
        searched: Array = np.log(np.clip(entries, self.lower, self.upper)) - np.log(self.start)
        return searched

    def through(self, points: Sequence[Array]) -> "LogEntries":
        """The same map, but `exp` undoes `log` at these points with no error of rounding."""
        rows = [x[self.indices] for x in points]
        entries, searched = np.array(rows).T.tolist(), np.array([*map(self.log, rows)]).T.tolist()
        pins = [dict(zip(*pair, strict=True)) for pair in zip(searched, entries, strict=True)]
        for new, old in zip(pins, self.pins, strict=False):
            new.update(old)
        return replace(self, pins=tuple(pins))

    def inward(self, bound: Array, direction: float) -> Array:
        """The searched form of narrower bounds, past which rounding takes no point within them.

        Args:
            direction: +1 for lower bounds, and -1 for upper ones.
        """
        outermost, plain = self.bounds[direction < 0], replace(self, pins=())
        is_own = bound != (self.upper if direction < 0 else self.lower)
        searched, step = self.log(bound), EPS
        while (is_out := is_own & (direction * (plain.exp(searched) - bound) < 0)).any():
            searched, step = searched + is_out * direction * step, 2 * step
        return np.where(is_own, searched, outermost)


@dataclass(frozen=True, eq=False)
class Transform:
    """By default the identity."""

    maximize: bool = False
    log: LogEntries | None = None

    def user_point(self, x: Array) -> Array:
        """A searched point in the user's units. It may be x itself."""
        if self.log is None:
            return x
        point = x.copy()
        point[self.log.indices] = self.log.exp(x[self.log.indices])
        return point

    def searched_point(self, x: Array) -> Array:
        """The reverse of `user_point`, to within rounding."""
        if self.log is None:
            return x
        point = x.copy()
        point[self.log.indices] = self.log.log(x[self.log.indices])
        return point

    def exhausted(self, x: Array) -> Indices:
        """The entries of a searched point that have run to the end of the floats."""
        if self.log is None:
            return np.empty(0, dtype=np.intp)
        return self.log.indices[np.isin(self.log.exp(x[self.log.indices]), (SMALLEST, LARGEST))]

    def signed(self, values: Values) -> Values:
        """Minimised values with the user's sign, or the reverse."""
        return 0.0 - values if self.maximize else values  # a bare minus would print zero as -0


IDENTITY = Transform()
