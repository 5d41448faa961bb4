"""Differences around a point, each over a step whose length is found by calls."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from lovomodel._arrays import EPS, TINY, Array, norm
from lovomodel._lowder.calls import Calls, gather, observe, tentatively
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.poisedness import mirror, stencil
from lovomodel._problem.objective.base import Piece

# Where no other reason is given, these were set by hand, with MW, HS, QD and seeds 0 and 2 of
# MIX in view, and for fits NIST's regressions and seeds 0 and 1 of TRIM.

# One try changes the length of a step by at most this factor, and there are so many tries.
LEAP, _TRIES = 1e4, 12
# After a failed call. Not a round number, so that it does not retrace earlier steps.
_RETREAT = 0.07
# A variable is ignored if nothing changes over this many times its unit, its size, or 1.
_IGNORED = 1e9
# Noise alone changes the outputs by less than so many standard deviations.
_CHANCE = 6.0
# While noise hides a change, the largest leap starts at this factor and grows by it with each try.
_FIRST_LEAP = 10.0
# The region has cut a step that is below this share of the length that was asked for.
_CUT = 0.9
# Bisection ends once the ends of its bracket are within this factor.
_NARROW_BRACKET = 1.05
# Steps are parallel if their cosine is above this.
PARALLEL = 0.999
# In units in the last place: the rounding of a computed value, and the shortest step that the
# rounding of x leaves nearly intact.
ROUNDING_ULPS, _SHORTEST_ULPS = 4, 16
# A difference this many times above the others is a penalty value or a blow-up: beside it they
# would keep too few digits for a second difference.
PENALTY = 1e6


class Line(NamedTuple):
    """The responses at x + t·step, less those at x, are about t·first + t²·second.

    Attributes:
        first: The first difference.
        second: Half the second difference.
        points: One point, which leaves `second` zero, or two.
        is_central: Whether they lie on both sides of x.
        has_failures: Whether calls failed on this line.
        is_longest: Whether no longer step is to be had.
        is_plateau: Whether it is flat here, but not all the way back to where the run began.
        is_unresolved: Whether its step is far from right, though the search found no better.
    """

    step: Array
    first: Array
    second: Array
    points: tuple[Array, ...] = ()
    is_central: bool = False
    has_failures: bool = False
    is_longest: bool = False
    is_plateau: bool = False
    is_unresolved: bool = False

    @property
    def change(self) -> float:
        return magnitude(self.first) + magnitude(self.second)


# By what factor a line's step should change, given the line tried before it. 1 accepts it.
Correction: TypeAlias = Callable[[Line, Line | None], float]


class Stencil:
    """Takes differences of a piece's responses around one point.

    Attributes:
        noise: The standard deviation of an output; `None` while that has not been estimated.
        highest: A rise in f above this counts as a failed call.
        is_erratic: Whether a search gave up for lack of that estimate.
        called: Every point that it has asked for.
        lowest: The lowest of them, and how far it lies below x.
    """

    def __init__(
        self, piece: Piece, coordinates: ScaledCoordinates, x: Array, centre: Array
    ) -> None:
        self.piece, self.coordinates, self.x, self.centre = piece, coordinates, x, centre
        self.noise: float | None = None
        self.highest, self.is_erratic = math.inf, False
        self.lowest = x, 0.0
        self.called: list[Array] = []

    @property
    def fun(self) -> float:
        return self.piece.outer(self.centre)

    def axes(self, lengths: Array) -> Array:
        """A step within the region for each coordinate, of about these lengths, a row each."""
        spacing = np.abs(self.coordinates.offset(np.diag(EPS * self.x))).sum(axis=0)
        lengths = np.maximum(lengths, _SHORTEST_ULPS * spacing)
        points = stencil(self.coordinates.along(np.diag(lengths)), self.x, 1.0)
        if len(points) < len(lengths):
            return np.diag(lengths)
        steps = self.coordinates.offset(np.array(points) - self.x)
        return steps if are_independent(steps) else np.diag(lengths)  # rounding may turn them

    def lines(
        self, steps: Array, correction: Correction, is_two_sided: bool, limits: Array | None = None
    ) -> Calls[list[Line]]:
        """A line along each step, which grows by at most its factor in `limits`."""
        self.is_erratic = False
        searches = zip(
            steps, np.full(len(steps), np.inf) if limits is None else limits, strict=True
        )
        lines = yield from gather(
            [self.search(step, correction, is_two_sided, limit) for step, limit in searches]
        )
        if are_independent([line.step for line in lines]):
            return lines
        # Rounding or a corner of the set has turned some onto others. They show nothing new.
        blank = 0 * self.centre
        pairs = zip(steps, lines, strict=True)
        blanks = [Line(step, blank, blank, line.points, is_unresolved=True) for step, line in pairs]
        kept = [
            line if is_parallel(line.step, other.step) else other
            for line, other in zip(lines, blanks, strict=True)
        ]
        return kept if are_independent([line.step for line in kept]) else blanks

    def is_flat(self, line: Line) -> bool:
        """Whether it shows nothing but noise."""
        return line.change <= _CHANCE * (self.noise or 0.0) * math.sqrt(len(self.centre))

    def changes(self, points: Sequence[Array]) -> Calls[list[Array | None]]:
        """The outputs at each point less those at x; `None` where a call failed."""
        changes: list[Array | None] = []
        self.called += points
        for sample in (yield from observe(self.piece.reads, points)):
            responses = self.piece.responses(sample)
            difference = self.piece.difference(self.centre, responses)
            if -math.inf < difference < -self.lowest[1]:
                self.lowest = sample.x, -difference
            is_usable = -math.inf < difference < self.highest
            changes.append(responses - self.centre if is_usable else None)
        return changes

    def search(
        self, step: Array, correction: Correction, is_two_sided: bool, limit: float
    ) -> Calls[Line]:
        """Change the length of a step until it is accepted, by bisection once that is bracketed."""
        tried: list[tuple[float, Line]] = []
        length, short, long, has_failures = 1.0, 0.0, math.inf, False
        moves = np.abs(step @ self.coordinates.moves) / np.maximum(np.abs(self.x), 1.0)
        ignored = min(_IGNORED / max(min(moves.max(), norm(step)), TINY), limit)
        for _ in range(_TRIES):
            previous = tried[-1][1] if tried else None
            # A longer step needs its second point to show whether it is still a local one.
            is_growing = previous is not None and length > 1 and not self.is_flat(previous)
            work = self._line(length * step, is_two_sided or is_growing, previous)
            line = yield from (tentatively(work) if length * norm(step) > 1 else work)
            factor, reach = _RETREAT, ignored if self.is_flat(line) else limit
            has_failures |= line.has_failures
            # A change that noise hides may be only a little too small, so the leaps start short.
            is_hidden = bool(self.noise and line.change) and self.is_flat(line)
            leap = min(_FIRST_LEAP ** (len(tried) + 1), LEAP) if is_hidden else LEAP
            if line.points:
                factor = min(max(correction(line, previous), 1 / LEAP), leap)
                is_cut = norm(line.step) < _CUT * length * norm(step) and not line.has_failures
                if factor == 1:
                    return line
                if factor > 1 and (is_cut or length >= reach):
                    # Far points on a flat line would only draw a model out there.
                    is_ignored = tried and self.is_flat(line)
                    return (tried[0][1] if is_ignored else line)._replace(is_longest=True)
                tried.append((math.log(factor), line))
                if self.noise is None and previous is not None and _disagree(line, previous):
                    self.is_erratic = True
                    return tried[0][1]
            if len(tried) > 1 and line.points and self.is_flat(line) and leap == LEAP:
                factor = max(factor, math.sqrt(reach / length))  # it is probably ignored
            was_bracketed = short > 0 and long < math.inf
            short, long = (length, long) if factor > 1 else (short, length)
            length = min(factor * length, max(reach, 1.0))
            if was_bracketed or not short < length < long:
                length = math.sqrt(short * long)
            if long < _NARROW_BRACKET * short:
                break
        if not tried:
            return Line(step, 0 * self.centre, 0 * self.centre, has_failures=True)
        return self._best_of(tried, step, has_failures)

    def _best_of(self, tried: list[tuple[float, Line]], step: Array, has_failures: bool) -> Line:
        """Of lines that were not accepted, each with the logarithm of its correction."""
        miss, line = min(reversed(tried), key=lambda entry: abs(entry[0]))
        if not (has_failures and miss > 0):
            return line._replace(is_unresolved=miss > 0 or miss <= -math.log(LEAP))
        if norm(line.step) >= _CUT * norm(step):
            return line._replace(is_longest=True)
        # Cut back below its first length, it cannot show that the variable has no effect.
        if self.is_flat(line):
            return line._replace(is_longest=True, points=())
        return line._replace(has_failures=True, is_unresolved=True)

    def _line(self, step: Array, is_two_sided: bool, previous: Line | None) -> Calls[Line]:
        """Differences on both sides of x if the region and the black box allow, else on one."""
        x, coordinates = self.x, self.coordinates
        ahead = coordinates.nearest(x, step)
        if coordinates.offset(ahead - x) @ step < 0.5 * step @ step:
            ahead = max(ahead, coordinates.nearest(x, -step), key=self._distance)
        if not self._distance(ahead):
            return Line(step, 0 * self.centre, 0 * self.centre, (x,))
        found: list[tuple[Array, Array]] = []
        # While nothing has shown, one point is enough to see whether anything does.
        wanted = 2 if is_two_sided and (previous is None or previous.change) else 1
        candidates, has_failures = filter(self._distance, self._candidates(ahead)), False
        while points := [p for _, p in zip(range(wanted - len(found)), candidates, strict=False)]:
            changes = yield from self.changes(points)
            found += [(p, c) for p, c in zip(points, changes, strict=True) if c is not None]
            has_failures |= any(change is None for change in changes)
            wanted = 2 if is_two_sided and found and found[0][1].any() else wanted
        if len(found) < wanted:
            return Line(step, 0 * self.centre, 0 * self.centre, has_failures=True)
        return self._fit(found)._replace(has_failures=has_failures)

    def _candidates(self, ahead: Array) -> Iterator[Array]:
        yield ahead
        if (behind := mirror(self.coordinates, self.x, ahead)) is not None:
            yield behind
        for end in ahead, behind:
            if end is not None:
                yield self.coordinates.nearest(self.x, self.coordinates.offset(end - self.x) / 2)

    def _fit(self, found: list[tuple[Array, Array]]) -> Line:
        (points, changes), offset = zip(*found, strict=True), self.coordinates.offset
        step = offset(points[0] - self.x)
        t = float(offset(points[-1] - self.x) @ step) / float(step @ step)
        if len(points) == 1 or t in (0, 1):
            return Line(step, changes[0], 0 * changes[0], points[:1])
        second = (changes[0] - changes[1] / t) / (1 - t)
        # Level on one side and higher on the other is the edge of a flat minimum, not a slope.
        is_edge = t < 0 and len(second) == 1 and min(changes[0][0], changes[1][0]) == 0
        is_edge &= (self.noise or 0.0) <= ROUNDING_ULPS * math.ulp(self.centre[0])
        is_edge &= not self.piece.has_curvature
        return Line(step, 0 * second if is_edge else changes[0] - second, second, points, t < 0)

    def _distance(self, point: Array) -> float:
        """0 for a point so close that the square of its offset is lost."""
        offset = self.coordinates.offset(point - self.x)
        return math.sqrt(float(offset @ offset))


def stencil_at(piece: Piece, coordinates: ScaledCoordinates, x: Array) -> Calls[Stencil]:
    (centre,) = yield from observe(piece.reads, [x])
    return Stencil(piece, coordinates, x, piece.responses(centre))


def _disagree(one: Line, other: Line) -> bool:
    """Whether no smooth function gives both lines: the shorter shows as much, or nothing at all."""
    short, long = sorted([one, other], key=lambda line: norm(line.step))
    ratio = norm(short.step) / norm(long.step)
    has_vanished = short is one and not short.change and long.change > 0
    return short.change > math.sqrt(ratio) * long.change or has_vanished


def are_independent(steps: Array | Sequence[Array]) -> bool:
    directions = np.array([step / magnitude(step) for step in steps])
    return bool(np.isfinite(directions).all() and np.linalg.cond(directions) < 1 / EPS)


def is_parallel(one: Array, other: Array) -> bool:
    return bool(abs((one / magnitude(one)) @ (other / magnitude(other))) > PARALLEL)


def magnitude(outputs: Array) -> float:
    """The Euclidean norm, also of outputs whose squares would over- or underflow."""
    largest = float(np.abs(outputs).max())
    return largest * norm(outputs / largest) if 0 < largest < math.inf else largest
