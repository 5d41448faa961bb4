"""The optimality test: how much lower does a fresh measurement say that f can go?"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import EPS, Array
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._sets.cones import ROUNDING

# Where no other reason is given, these were set by hand, with MW, HS, QD and seeds 0 and 2 of
# MIX in view, and for fits NIST's regressions and seeds 0 and 1 of TRIM.

# The stationarity that passes.
_STATIONARY = 1e-5
# Where f tends to zero, its size is this share of the run's gain, but at most what f changes when a
# typical entry moves by a hundredth of its size. That size is within the given range, or else this
# share of a large entry.
NEAR_ZERO, NEARBY, _ENTRY_SIZES, _LARGE = 1e-4, 1e-2, (1e-6, 1.0), 1e-4
# It tends to zero if it is expected to fall by this share of itself. If not, its size is at most so
# many times its value. Chosen on penalties with weights up to 1e12.
_MOST_OF, _OFF_ZERO = 0.01, 100.0
# A decrease of so many standard deviations is hidden, as the lowest value seen is a lucky one.
_HIDDEN = 4.0
# Noise up to this share of the gain is slight. Six printed digits are below it.
_SLIGHT = 1e-5
# How far the test trusts a measurement, in steps that each change f by the accuracy or more.
_TRUSTED_STEPS = 100.0
# A fit that fails the test steps up to this many times farther.
_FARTHER = 30.0
# A model knows less than a measurement, so it must promise an order of magnitude below a tolerance.
_SHARE_OF_TOLERANCE = 0.1
# Smaller values have lost digits to underflow.
_UNDERFLOW = 1e-290
# No length is asked to be resolved below so many times δ_min.
_ABOVE_DELTA_MIN = 10
# After a very poor start, the gain may still count up to so many times |f|.
_MOST_GAIN = 10


@dataclass
class Precision:
    """What counts as a change in f for one descent.

    Attributes:
        top: The value from which the descent's gain is counted.
        first_difference: The most that f changed over the first samples, at `first_radius`.
        noise: The standard deviation of an output, as last estimated.
        resolution: The distance in units over which the outputs change by that, if it is known.
        has_met_wall: Whether a test has found a kink or a very narrow valley, as a penalty makes.
        least_size: That of an f near zero, if the test is given another function in its place.
        most_gain: As much of a fall of many orders as a call nearby has borne out.
        is_hurried: Whether workers make rounds of calls dearer than the calls themselves.
    """

    problem: FlatProblem
    delta_min: float
    tolerance: float | None = None
    top: float = -math.inf
    first_difference: float = 0.0
    first_radius: float = 1.0
    noise: float = 0.0
    resolution: float = 0.0
    has_met_wall: bool = False
    least_size: float = 0.0
    most_gain: float = math.inf
    is_hurried: bool = False

    def note_first_samples(self, difference: float, radius: float) -> None:
        self.first_difference, self.first_radius = difference, radius

    def is_at_floor(self, at: Expansion) -> bool:
        """Whether f is so near the least that it can be that nothing is lower to speak of."""
        return at.piece.floor > -math.inf and at.fun - at.piece.floor <= self.wanted(at)

    def worthless(self, at: Expansion) -> float:
        """A decrease that the tolerance or the noise makes not worth a call."""
        return max(_SHARE_OF_TOLERANCE * (self.tolerance or 0.0), at.noise(self.noise))

    def gain(self, at: Expansion) -> float:
        bottom = at.piece.floor if at.piece.floor > -math.inf else at.fun
        return min(max(self.top - bottom, 0.0), self.most_gain)

    def size(self, at: Expansion) -> float:
        """S, the size of f: its gain or its magnitude, whichever is less.

        The gain alone would pass anything after a very poor start, and the magnitude alone would
        depend on a constant that is added to f.
        """
        gain, fun = self.gain(at) or self.first_difference or math.inf, abs(at.fun)
        resolved = _ABOVE_DELTA_MIN * self.delta_min
        share, move = (max(least, resolved) for least in (NEAR_ZERO, NEARBY))
        if fun >= share * gain:
            return min(gain, fun)
        if self.least_size:
            return max(fun, min(self.least_size, share * self.most_gain))
        if (floor := min(share * gain * at.evenness, change_nearby(at, move))) == math.inf:
            return fun
        # A penalty inflates both the gain and the change nearby, so f must show that it tends to 0.
        is_small = -self.error(at) <= at.fun <= max(_STATIONARY, resolved) ** 2 * floor
        if fun and not (is_small and at.newton_decrease() >= _MOST_OF * fun):
            floor = min(floor, _OFF_ZERO * fun)
        return max(fun, floor)

    def allowed_error(self, at: Expansion) -> float:
        """The most noise or rounding at which a point may still be called converged."""
        gain = self.gain(at)
        if gain < self.first_difference:
            # It began at the answer, so the change over a unit stands in.
            gain = self.first_difference / min(self.first_radius, 1.0) ** 2
        around = np.maximum(self.problem.scale, np.abs(at.x - self.problem.start))
        sloped, curved = (float(change.sum()) for change in at.changes(around))
        gain = min(gain or sloped + curved, self.most_gain)
        if at.piece.floor == -math.inf:
            # After a very poor start, it counts only as far as f rises around x.
            gain = min(gain, max(_MOST_GAIN * abs(at.fun), sloped + curved))
        scatter = at.piece.scatter(at.fun)
        return max(_SLIGHT * gain, max(self.tolerance or 0.0, scatter) / _HIDDEN)

    def is_noisy(self, at: Expansion) -> bool:
        """Whether the noise is too large for the point to be called converged."""
        return at.noise(self.noise) > self.allowed_error(at)

    def error(self, at: Expansion) -> float:
        """The standard deviation of f from noise, and from the rounding of both f and x."""
        spacing = EPS * np.abs(at.x)
        for block in self.problem.region.blocks:
            spacing[block.indices] = ROUNDING * np.maximum(
                np.abs(at.x[block.indices]), block.units.floors
            )
        sloped, curved = (float(change.sum()) for change in at.changes(spacing))
        noise = self.noise
        if at.piece.has_curvature:  # the rounding of x is then noise in each response
            noise = max(noise, math.sqrt(curved / at.piece.size))
        rounding = math.ulp(max(abs(at.fun), _UNDERFLOW)) / 2 + sloped + curved
        return max(rounding, at.noise(noise))

    def wanted(self, at: Expansion) -> float:
        """The accuracy that the options ask for."""
        length = max(_STATIONARY, _ABOVE_DELTA_MIN * self.delta_min)
        return max(length**2 * self.size(at), self.tolerance or 0.0)

    def accuracy(self, at: Expansion) -> float:
        """The decrease that the test lets pass."""
        return max(self.wanted(at), _HIDDEN * self.error(at))

    def negligible(self, at: Expansion) -> float:
        """The promise that ends a descent: far less, as a model knows less than a measurement."""
        wanted = (_ABOVE_DELTA_MIN * self.delta_min) ** 2 * self.size(at)
        return max(wanted, _SHARE_OF_TOLERANCE * (self.tolerance or 0.0), self.error(at) / _HIDDEN)


def change_nearby(at: Expansion, share: float = NEARBY) -> float:
    """That in f when a typical entry moves by this share of its size; inf if none has an effect."""
    entries = np.abs(at.x)
    moves = share * np.maximum(entries.clip(*_ENTRY_SIZES), _LARGE * entries)
    changes = np.add(*at.changes(moves))
    felt = np.sort(changes[changes > 0])
    return float(felt[(len(felt) - 1) // 2]) if len(felt) else math.inf


class Assessment(NamedTuple):
    """What the test found.

    Attributes:
        point: The lowest point that the measurement expects or has seen.
        decrease: How much lower than x that is.
        accuracy: The decrease that passes.
        stationarity: π = √(decrease / S), about the distance to that point in measured units.
    """

    point: Array
    decrease: float
    accuracy: float
    stationarity: float

    @property
    def is_passed(self) -> bool:
        return self.decrease <= self.accuracy


def assess(measurement: Measurement, precision: Precision) -> Assessment:
    at = measurement.expansion
    accuracy, curvatures = precision.accuracy(at), at.hessian.diagonal()
    # A slope that is lost in the accuracy even over the longest step is none.
    is_flat = (np.abs(at.gradient) <= accuracy) & [line.is_longest for line in measurement.lines]
    at = at._replace(gradient=np.where(is_flat, 0.0, at.gradient))
    typical = float(np.median(np.abs(at.gradient) + curvatures)) or accuracy
    radius = _TRUSTED_STEPS * math.sqrt(max(accuracy / typical, 1.0))
    point, decrease = at.minimise(radius)
    if decrease > accuracy and at.piece.has_curvature:
        # Gauss-Newton's model holds far beyond its steps.
        point, decrease = at.minimise(_FARTHER * radius)
    if (line := measurement.most_concave(precision.error(at))) is not None:
        fall = -float(line.second[0]) * radius**2
        if decrease <= accuracy < fall:
            step = -math.copysign(radius, line.first[0]) * line.step
            point, decrease = measurement.stencil.coordinates.nearest(at.x, step), fall
    if measurement.stencil.lowest[1] > decrease:
        point, decrease = measurement.stencil.lowest
    decrease += at.piece.gap
    return Assessment(point, decrease, accuracy, stationarity(decrease, precision, at))


def stationarity(decrease: float, precision: Precision, at: Expansion) -> float:
    return math.sqrt(decrease / max(precision.size(at), decrease)) if decrease > 0 else 0.0
