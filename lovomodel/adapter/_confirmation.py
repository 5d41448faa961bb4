"""Checking an outside solver's `converged` with the native solver's measurement."""

import math
from contextlib import suppress

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import ProjectionError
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
from lovomodel._solving.fit.covariance import invert
from lovomodel._solving.fit.jacobian import Jacobian
from lovomodel._solving.fit.outcome import is_fit, known_rows
from lovomodel._solving.solver import Report
from lovomodel.adapter._outcome import SearchOutcome

# The gain is f(start) − f(x). A decrease refutes the claim if it is above this share of
# min(gain, |f|). That is a tenth of the benchmarks' default tolerance.
_CLEAR = 1e-6
# Where f tends to zero, any decrease is a large share of |f|, so three kinds are excused. One is at
# most `_CLEAR` of the gain, at a point within this many scales.
_NEARBY = 1e-5
# One is at most this share of the gain, at any point.
_NEGLIGIBLE = 1e-10
# One comes from changing each entry of x by at most this share of min(|entry|, 1).
_LAST_DIGITS = 1e-7
# A very poor start gives a huge gain. So the gain is capped at the rise of f over this many scales.
_SURROUNDINGS = 0.1
# The search along the measured step tries so many lengths, each this many times the last.
_LENGTHS, _GROWTH = 6, 4.0

_UNCHECKED = (
    "The solver's own test passed, but the budget ran out while that was being checked. "
    "Raise budget to go on; with a journal, no call is paid for twice."
)
_ADVICE = "Start again from this point, try another solver, or give each variable a scale."


class Claim:
    """That the best point so far is a local minimiser, as far as steps of `final_radius` show."""

    def __init__(self, evaluator: Evaluator, label: str, scale: Array, final_radius: float) -> None:
        self._evaluator, self._problem = evaluator, evaluator.problem
        self._label, self._scale, self._radius = label, scale, final_radius
        self._x, self._fun = evaluator.best.x, evaluator.best.fun
        self._share = max(_CLEAR, (10 * final_radius) ** 2)
        self._gain = evaluator.best.first - self._fun if evaluator.best.history else 0.0
        self._accuracy = 4 * math.ulp(self._fun)
        self._measurement: Measurement | None = None

    def settle(self, outcome: SearchOutcome, report: Report) -> None:
        """Report how the search ended, after testing a `converged` with further calls.

        Only a call that is clearly lower refutes it, so a minimum at a kink passes.
        """
        status, message = outcome.status, outcome.message
        # If no call succeeded, the result says so.
        if status is Status.CONVERGED and math.isfinite(self._fun):
            try:
                drive(self._evaluator, self._test())
                report.jacobian = drive(self._evaluator, self._jacobian())
            except Stop as stop:
                if stop.status is not Status.BUDGET:
                    raise
                status, message = Status.BUDGET, _UNCHECKED
            if self._is_refuted():
                status, message = Status.STALLED, self._refutation()
        report.status, report.message = status, message

    def review_fit(self, report: Report) -> None:
        """Withdraw a `converged` that a fit's final Jacobian contradicts. This makes no call.

        The Hessian of a sum of squares has the square of the Jacobian's condition number. So a
        valley that `settle` loses in rounding, as in a line against Unix time, still shows here.
        """
        if report.status is not Status.CONVERGED or report.jacobian is None:
            return
        with suppress(ProjectionError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            if decrease := self._predicted_decrease(report.jacobian):
                report.status = Status.STALLED
                report.message = (
                    f"{self._label!r} ended as converged, but the Jacobian shows that the sum of "
                    f"squares can still fall by about {decrease:.3g}. {_ADVICE}"
                )

    def _predicted_decrease(self, jacobian: Jacobian) -> float:
        """That of a projected Gauss-Newton step, if it is clear and over one standard error."""
        x, fun = self._evaluator.best.x, self._evaluator.best.fun
        kept = kept_indices(self._evaluator.known_values(x), self._problem.keep)
        rows, widths = known_rows(self._evaluator, x)
        count, moves = len(jacobian.errors), jacobian.coordinates.moves
        freedom = int(widths[kept].sum()) - count
        if not count or freedom < 1 or not jacobian.holds_at(x, kept, fun):
            return 0.0
        slopes, residuals = jacobian.slopes[:, kept].reshape(count, -1), rows[kept].ravel()
        errors = jacobian.errors.clip(np.finfo(float).tiny ** 0.5)
        axes = invert(slopes, errors, moves, np.empty((0, count))).axes
        point = self._problem.region.project(x - axes @ (axes.T @ slopes @ residuals) @ moves)
        left = residuals + jacobian.coordinates.offset(point - x) @ slopes
        decrease = fun - float(left @ left)
        return decrease if decrease > fun / freedom and self._is_clear(decrease, point) else 0.0

    def _refutation(self) -> str:
        return (
            f"{self._label!r} ended as converged, but a check found a point nearby that is better "
            f"by {self._fun - self._evaluator.best.fun:.3g}. {_ADVICE}"
        )

    def _is_refuted(self) -> bool:
        best = self._evaluator.best
        return self._is_clear(self._fun - best.fun, best.x)

    def _is_clear(self, decrease: float, point: Array) -> bool:
        move = np.abs(point - self._x)
        is_nearby = (move <= max(_NEARBY, 10 * self._radius) * self._scale).all()
        size = min(self._gain, abs(self._fun))
        return not (
            decrease <= max(self._accuracy, self._share * size, _NEGLIGIBLE * self._gain)
            or (is_nearby and decrease <= self._share * self._gain)
            or (move <= _LAST_DIGITS * np.minimum(np.abs(self._x), 1.0)).all()
        )

    def _test(self) -> Calls[None]:
        """Measure the objective's slope and curvature, and search where they lead down."""
        problem, x = self._problem, self._x
        piece = Piece(problem, kept_indices(self._evaluator.known_values(x), problem.keep))
        coordinates = coordinates_for(problem, piece.support, self._scale)
        if not (n := coordinates.dimension):
            return
        step = _SURROUNDINGS * np.linspace(1.0, 0.5, n) / math.sqrt(n)
        values = yield from tentatively(
            piece.values([coordinates.nearest(x, d) for d in (step, -step)])
        )
        rise = min((abs(v - self._fun) for v in values if v != self._fun), default=math.inf)
        if self._gain > abs(self._fun):
            self._gain = min(self._gain, rise)
        if self._is_refuted():
            return
        # The measurement sizes its steps by the gain, of which a start at the answer has none.
        size = max(self._gain, min(rise, abs(self._fun))) or min(rise, 1.0)
        precision = Precision(problem, self._radius, top=self._fun + max(size, math.ulp(self._fun)))
        stencil = yield from stencil_at(piece, coordinates, x)
        curvature = 2 * rise / (step @ step) if rise < math.inf else 0.0
        guess = Expansion(coordinates, x, self._fun, np.zeros(n), curvature * np.eye(n))
        measurement, has_kink = yield from inspect(stencil, guess, precision)
        self._measurement, found = measurement, assess(measurement, precision)
        self._accuracy = max(self._accuracy, found.accuracy)
        if found.is_passed or self._is_refuted():
            return
        yield from tentatively(self._follow(piece, found.point - x))
        if n > 1 and not has_kink and not self._is_refuted():
            # In a narrow valley, only the coupling of the variables shows the way down.
            measurement = yield from measurement.with_cross_terms(0.0)
            yield from tentatively(self._follow(piece, assess(measurement, precision).point - x))

    def _jacobian(self) -> Calls[Jacobian | None]:
        """In a fit, the calls of the test also give the slopes of the residuals."""
        problem, measurement = self._problem, self._measurement
        if measurement is None or not is_fit(problem) or problem.keep == 1:
            return None
        # A black box without a kept row has not been called along the lines.
        kept = kept_indices(self._evaluator.known_values(self._x), problem.keep)
        if len(Piece(problem, kept).black_boxes) < len(problem.black_boxes):
            return None
        at = measurement.guess._replace(squares=len(kept))
        noise = noise_in_outputs(measurement.stencil.noise or 0.0, at)
        jacobian = yield from from_measurement(problem, measurement, kept, noise)
        return rough_if_dependent(jacobian, kept)

    def _follow(self, piece: Piece, step: Array) -> Calls[None]:
        """Lengthen a step while that pays, or shorten one that does not."""
        lowest, length = self._fun, 1.0
        for _ in range(_LENGTHS):
            (value,) = yield from piece.values(
                [self._problem.region.project(self._x + length * step)]
            )
            has_paid = lowest < self._fun
            if self._is_refuted() or (has_paid and value >= lowest):
                return
            length *= _GROWTH if value < lowest and length >= 1 else 1 / _GROWTH
            lowest = min(lowest, value)
