"""The paper's stopping test, made relative to the problem's own scale."""

import math
from collections import deque

import numpy as np

from lovomodel._arrays import EPS, Array
from lovomodel._evaluation.status import Status
from lovomodel._lowder.chart import Chart
from lovomodel._lowder.model import Verdict

# The relative stationarity that passes. Rounding errors in g of 1000 ulp / δmin stay below it.
TOLERANCE = 3e-5
# Changes in value below this share of the variation cannot be told from noise, and do not matter.
_NEGLIGIBLE = 1e-11
# Steps at least this long show the function rather than its noise.
_COARSE = 1e-2


class StoppingTest:
    """Tells convergence from rounding, noise and kinks.

    The paper asks for δ ≤ δmin and βπ ≤ δmin, which depends on the units of f. Here g is first
    divided by the variation of f, so that π becomes a length: about the distance to the minimiser.
    """

    def __init__(self, chart: Chart, scale: Array) -> None:
        self._chart, self._scale = chart, scale
        self._variations: deque[float] = deque(maxlen=2 * chart.dimension + 1)
        self._is_rounded = True

    @property
    def variation(self) -> float:
        """A typical |Δf| / ‖d‖² over recent long steps; 1 if f has never changed."""
        ordered = sorted(self._variations)
        return ordered[3 * len(ordered) // 4] if ordered else 1.0

    def observe(self, length: float, value: float, centre: float) -> None:
        """Note the value at a distance `length` from the iterate, whose own value is `centre`."""
        if value != centre and length > 0:
            if length >= _COARSE or not self._variations:
                self._variations.append(abs(value - centre) / length**2)
            self._is_rounded = self._is_rounded and _has_few_digits(value)

    def smallest_radius(self, x: Array, fun: float, wanted: float) -> float:
        # Loose bounds give a scale far above the entry itself, which must not cost it accuracy.
        sizes = np.abs(x) / self._scale
        wanted *= min(1.0, float(np.maximum(sizes, 1 / self._scale).min()) * 10)
        moving = float(np.abs(self._chart.offset(np.abs(x))).max(initial=0.0))
        return max(wanted, 8 * EPS * moving, self._hidden_radius(fun))

    def stationarity(self, x: Array, gradient: Array) -> float:
        return self._chart.stationarity(x, gradient / self.variation)

    def verdict(
        self, x: Array, fun: float, gradient: Array, rises: Array, radius: float, is_smallest: bool
    ) -> Verdict | None:
        """`rises` are f(y) − f(x) for the samples y within a few δ."""
        spread = float(np.abs(rises).max(initial=0.0))
        is_flat = len(rises) > 0 and spread <= 2 * math.ulp(fun)
        if not is_flat and not is_smallest:
            return None
        measure = 0.0 if is_flat else self.stationarity(x, gradient)
        if self._hidden_radius(fun) > TOLERANCE:
            message = (
                f"Rounding hides the differences between values near {fun:.6g}, so the point is "
                "as good as they can tell. Subtract the constant inside the black box to go further."
            )
            return Verdict(Status.STALLED, measure, message)
        if is_flat and self._is_rounded and self._variations:
            message = (
                "The values are rounded to a few digits, which hides the differences near this "
                "point. It is as good as they can tell; return more digits to go further."
            )
            return Verdict(Status.STALLED, measure, message, noise=abs(fun) * 1e-6)
        if measure <= max(TOLERANCE, 10 * radius) or spread <= _NEGLIGIBLE * self.variation:
            return Verdict(Status.CONVERGED, measure)
        if spread > 1e3 * radius * self.variation:  # steeper than any slope seen at long range
            message = (
                f"The values have noise or jumps of about {spread:.1g}, which hide the differences "
                "near this point. Reduce the noise to go further."
            )
            return Verdict(Status.STALLED, measure, message, noise=spread)
        return Verdict(Status.STALLED, measure)

    def _hidden_radius(self, fun: float) -> float:
        """The radius below which curvature is lost in the rounding of f."""
        return math.sqrt(2 * math.ulp(fun) / self.variation)


def _has_few_digits(value: float) -> bool:
    """Whether it may have been printed with ten digits or fewer, or held in single precision."""
    mantissa, _ = math.frexp(value)
    return float(f"{value:.9e}") == value or (mantissa * 2**24).is_integer()
