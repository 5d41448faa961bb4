"""Checking an outside solver's `converged` with the native solver's measurement."""

import math
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import Calls, drive, tentatively
from lovomodel._lowder.fit.jacobian import from_measurement, rough_if_dependent
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.inspection import inspect
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.noise import noise_in_outputs
from lovomodel._lowder.measure.optimality import Precision, assess
from lovomodel._lowder.measure.stencil import stencil_at
from lovomodel._lowder.piece import Piece
from lovomodel._problem.flat_problem import kept_indices
from lovomodel._problem.status import Status, Stop
from lovomodel._solving.fit.jacobian import Jacobian
from lovomodel._solving.fit.outcome import is_fit
from lovomodel._solving.solver import Report

# A decrease is clear if it is above this share of the size of f: a tenth of the benchmarks' test.
_CLEAR = 1e-6
# Where f tends to zero, any decrease is a large share of it. So one is not clear if it is that
# share of the solver's gain and lies within this many scales, ...
_NEARBY = 1e-5
# ... or is this share of the gain wherever it lies, or changes only each entry's eighth digit.
_NEGLIGIBLE, _LAST_DIGITS = 1e-10, 1e-7
# After a very poor start, the gain counts only as far as f rises within this many scales.
_SURROUNDINGS = 0.1
# The search along the measured step tries so many lengths, each this many times the last.
_LENGTHS, _GROWTH = 6, 4.0

_UNCHECKED = (
    "The solver's own test passed, but the budget ran out while that was being checked. "
    "Raise budget to go on; with a journal, no call is paid for twice."
)


class Confirmation(NamedTuple):
    status: Status
    message: str = ""


def confirm(
    evaluator: Evaluator, report: Report, label: str, scale: Array, final_radius: float
) -> Confirmation:
    """Only a call that is clearly lower refutes the claim, so a minimum at a kink passes."""
    if not math.isfinite(evaluator.best.fun):
        return Confirmation(Status.CONVERGED)  # The result reports that no call succeeded.
    claim, ending = _Claim(evaluator, scale, final_radius), Confirmation(Status.CONVERGED)
    try:
        drive(evaluator, claim.test())
        report.jacobian = drive(evaluator, claim.jacobian())
    except Stop as stop:
        if stop.status is not Status.BUDGET:
            raise
        ending = Confirmation(Status.BUDGET, _UNCHECKED)
    if not claim.is_refuted():
        return ending
    return Confirmation(
        Status.STALLED,
        f"{label!r} ended as converged, but a check found a point nearby that is better by "
        f"{claim.fun - evaluator.best.fun:.3g}. Start again from this point, try another solver, "
        "or give each variable a scale.",
    )


class _Claim:
    """That the best point so far is a local minimiser, as far as steps of `final_radius` show."""

    def __init__(self, evaluator: Evaluator, scale: Array, final_radius: float) -> None:
        self._scale = scale
        self._evaluator, self._problem, self._radius = evaluator, evaluator.problem, final_radius
        self.x, self.fun = evaluator.best.x, evaluator.best.fun
        self._share = max(_CLEAR, (10 * final_radius) ** 2)
        self._gain = evaluator.best.first - self.fun
        self._accuracy = 4 * math.ulp(self.fun)
        self._measurement: Measurement | None = None

    def is_refuted(self) -> bool:
        best = self._evaluator.best
        decrease, move = self.fun - best.fun, np.abs(best.x - self.x)
        is_nearby = (move <= max(_NEARBY, 10 * self._radius) * self._scale).all()
        size = min(self._gain, abs(self.fun))
        return not (
            decrease <= max(self._accuracy, self._share * size, _NEGLIGIBLE * self._gain)
            or (is_nearby and decrease <= self._share * self._gain)
            or (move <= _LAST_DIGITS * np.minimum(np.abs(self.x), 1.0)).all()
        )

    def test(self) -> Calls[None]:
        problem, x = self._problem, self.x
        piece = Piece(problem, kept_indices(self._evaluator.known_values(x), problem.keep))
        coordinates = coordinates_for(problem, piece.support, self._scale)
        if not (n := coordinates.dimension):
            return
        step = _SURROUNDINGS * np.linspace(1.0, 0.5, n) / math.sqrt(n)
        values = yield from tentatively(
            piece.values([coordinates.nearest(x, d) for d in (step, -step)])
        )
        rise = min((abs(v - self.fun) for v in values if v != self.fun), default=math.inf)
        if self._gain > abs(self.fun):
            self._gain = min(self._gain, rise)
        if self.is_refuted():
            return
        # The measurement sizes its steps by the gain, of which a start at the answer has none.
        size = max(self._gain, min(rise, abs(self.fun))) or min(rise, 1.0)
        precision = Precision(problem, self._radius, top=self.fun + max(size, math.ulp(self.fun)))
        stencil = yield from stencil_at(piece, coordinates, x)
        curvature = 2 * rise / (step @ step) if rise < math.inf else 0.0
        guess = Expansion(coordinates, x, self.fun, np.zeros(n), curvature * np.eye(n))
        measurement, has_kink = yield from inspect(stencil, guess, precision)
        self._measurement, found = measurement, assess(measurement, precision)
        self._accuracy = max(self._accuracy, found.accuracy)
        if found.is_passed or self.is_refuted():
            return
        yield from tentatively(self._follow(piece, found.point - x))
        if n > 1 and not has_kink and not self.is_refuted():
            # In a narrow valley, only the coupling of the variables shows the way down.
            measurement = yield from measurement.with_cross_terms(0.0)
            yield from tentatively(self._follow(piece, assess(measurement, precision).point - x))

    def jacobian(self) -> Calls[Jacobian | None]:
        """In a fit, the calls of the test also give the slopes of the residuals."""
        problem, measurement = self._problem, self._measurement
        if measurement is None or not is_fit(problem) or problem.keep == 1:
            return None
        # A black box without a kept row has not been called along the lines.
        kept = kept_indices(self._evaluator.known_values(self.x), problem.keep)
        if len(Piece(problem, kept).black_boxes) < len(problem.black_boxes):
            return None
        at = measurement.guess._replace(squares=len(kept))
        noise = noise_in_outputs(measurement.stencil.noise or 0.0, at)
        jacobian = yield from from_measurement(problem, measurement, kept, noise)
        return rough_if_dependent(jacobian, kept)

    def _follow(self, piece: Piece, step: Array) -> Calls[None]:
        """Lengthen a step while that pays, or shorten one that does not."""
        lowest, length = self.fun, 1.0
        for _ in range(_LENGTHS):
            (value,) = yield from piece.values(
                [self._problem.region.project(self.x + length * step)]
            )
            has_paid = lowest < self.fun
            if self.is_refuted() or (has_paid and value >= lowest):
                return
            length *= _GROWTH if value < lowest and length >= 1 else 1 / _GROWTH
            lowest = min(lowest, value)
