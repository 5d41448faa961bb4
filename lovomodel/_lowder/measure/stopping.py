"""The paper's stopping test, made relative to the problem's own scale."""

import math
from collections import deque

import numpy as np

from lovomodel._arrays import EPS, Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.poisedness import mirrors, stencil
from lovomodel._lowder.models.model import Verdict
from lovomodel._lowder.piece import Calls, Piece
from lovomodel._problem.status import Status

# The relative stationarity that passes. It leaves room for the errors in g that rounding causes
# at δmin, which a thin wedge magnifies.
TOLERANCE = 3e-5
# Changes in value below this share of the variation cannot be told from noise, and do not matter.
_NEGLIGIBLE = 1e-12
# Steps of this many units show the function rather than its noise.
_COARSE = 1e-2
# How much steeper than the other one side of a smooth minimum may be.
_LOPSIDED = 100


class StoppingTest:
    """Tells convergence from rounding, noise and kinks.

    The paper asks for δ ≤ δmin and βπ ≤ δmin, which depends on the units of f. Here g is first
    divided by the variation of f, so that π becomes a length: about the distance to the minimiser.
    """

    def __init__(self, coordinates: ScaledCoordinates, scale: Array) -> None:
        self._coordinates, self._scale = coordinates, scale
        self._variations: deque[float] = deque(maxlen=2 * coordinates.dimension + 1)
        self._is_rounded = True

    @property
    def variation(self) -> float:
        """The largest |Δf| / ‖d‖² over recent coarse steps; 1 if f has never changed."""
        return max(self._variations, default=1.0)

    def observe(self, x: Array, length: float, value: float, centre: float) -> None:
        """Note the value at a distance `length` from the iterate x, whose own value is `centre`."""
        if value != centre and length > 0:
            if length >= _COARSE or not self._variations or length >= self._coarse_radius(x):
                self._variations.append(abs(value - centre) / length / length)
            self._is_rounded = self._is_rounded and _has_few_digits(value)

    def calibrate(self, piece: Piece, x: Array, fun: float, smallest: float) -> Calls[None]:
        """Replace what the steps showed by a measurement around the final point x.

        A slope that the test would miss beside a much steeper direction shows here as a lower
        point, from which the run goes on.
        """
        coordinates, radius = self._coordinates, max(self._coarse_radius(x), 10 * smallest)
        points = stencil(coordinates, x, radius)
        mirrored = mirrors(coordinates, x, points)
        rises = [value - fun for value in (yield from piece.values([*points, *mirrored.values()]))]
        opposites = dict(zip(mirrored, rises[len(points) :], strict=True))
        parts = [_curved_part(rises[i], opposites.get(i, -rises[i])) for i in range(len(points))]
        spread = max((part for part in parts if part < math.inf), default=0.0)
        if spread:
            self._variations.clear()
            self._variations.append(spread / radius**2)

    def smallest_radius(self, x: Array, fun: float, wanted: float) -> float:
        size = float(np.abs(self._coordinates.offset(np.abs(x))).max(initial=0.0))
        return max(wanted * self._tightening(x), 8 * EPS * size, self._hidden_radius(fun))

    def stationarity(self, x: Array, gradient: Array) -> float:
        size = float(np.abs(gradient).max(initial=0.0))
        # The cap keeps a gradient that noise has blown up from overflowing the projection.
        return (
            self._coordinates.stationarity(x, gradient / max(self.variation, size / 1e6))
            if size
            else 0.0
        )

    def verdict(
        self, x: Array, fun: float, gradient: Array, rises: Array, radius: float
    ) -> Verdict:
        """The test at the smallest δ. `rises` are f(y) − f(x) for the samples y within a few δ."""
        spread = float(np.abs(rises).max(initial=0.0))
        is_flat = len(rises) > 0 and spread <= 2 * math.ulp(fun)
        measure = 0.0 if is_flat else self.stationarity(x, gradient)
        if self._hidden_radius(fun) > TOLERANCE:
            message = (
                f"Rounding hides the differences between values near {fun:.6g}, so the point is "
                "as good as they can tell. Subtract the constant in the black box to go further."
            )
            return Verdict(Status.STALLED, measure, message, noise=math.ulp(fun))
        if is_flat and self._is_rounded and self._variations:
            message = (
                "The values are rounded to a few digits, which hides the differences near this "
                "point. It is as good as they can tell; return more digits to go further."
            )
            return Verdict(Status.STALLED, measure, message, noise=abs(fun) * 1e-6)
        if spread <= _NEGLIGIBLE * self.variation * self._tightening(x) ** 2:
            return Verdict(Status.CONVERGED, measure)
        # Steeper than any slope that the coarse steps showed.
        if spread > 50 * radius * self.variation * self._tightening(x):
            message = (
                f"The values have noise or jumps of about {spread:.1g}, which hide the differences "
                "near this point. Reduce the noise to go further."
            )
            return Verdict(Status.STALLED, measure, message, noise=spread)
        if measure <= max(TOLERANCE * self._tightening(x), 10 * radius):
            return Verdict(Status.CONVERGED, measure)
        return Verdict(Status.STALLED, measure, noise=spread)

    def _coarse_radius(self, x: Array) -> float:
        return _COARSE * self._tightening(x)

    def _tightening(self, x: Array) -> float:
        """Loose bounds give a unit far above the entry itself, which must not cost it accuracy."""
        return min(1.0, 10 * float((np.maximum(np.abs(x), 1.0) / self._scale).min()))

    def _hidden_radius(self, fun: float) -> float:
        """The radius below which curvature is lost in the rounding of f."""
        return math.sqrt(2 * math.ulp(fun) / self.variation)


def _curved_part(rise: float, opposite: float) -> float:
    """What curvature changes over a coarse step. A slope counts as curvature over one unit."""
    gentle, steep = sorted([abs(rise), abs(opposite)])
    if steep > _LOPSIDED * gentle:  # a cliff, such as a penalty value
        return _COARSE * gentle
    return max(abs(rise + opposite) / 2, _COARSE * steep)


def _has_few_digits(value: float) -> bool:
    """Whether it may have been printed with ten digits or fewer, or held in single precision."""
    mantissa, _ = math.frexp(value)
    return float(f"{value:.9e}") == value or (mantissa * 2**24).is_integer()
