"""Checking an outside solver's `converged` with the native solver's measurement."""

import math
from contextlib import suppress

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import ProjectionError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._lowder.calls import Calls, tentatively, values_at
from lovomodel._lowder.descent import Descent, Goal
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.jacobian.from_calls import from_measurement, rough_if_dependent
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.floor import rise_nearby
from lovomodel._lowder.measure.kinks import is_kink_minimum
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.measure.optimality_test import optimality_test
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.race.driver import drive
from lovomodel._lowder.race.report import prices
from lovomodel._lowder.radii import ConstrainedRadii
from lovomodel._lowder.run.first_model import take_first_points
from lovomodel._lowder.steps.constrained import constrained_step
from lovomodel._lowder.verdict import PENALTY_ADVICE, UNCHECKED, Verdict, guess_for_test, refuted
from lovomodel._problem.objective.base import Outputs, Piece
from lovomodel._problem.objective.squares import ResidualRows
from lovomodel._problem.status import Status, Stop
from lovomodel._solving.fit.covariance import invert
from lovomodel._solving.fit.jacobian import Jacobian
from lovomodel._solving.fit.outcome import is_fit, known_rows
from lovomodel._solving.solver import Report
from lovomodel.adapter._outcome import SearchOutcome

# The gain is f(start) − f(x). A decrease refutes the claim if it is above this share of
# min(gain, |f|). That is a tenth of the benchmarks' default tolerance.
_CLEAR = 1e-6
# Where f tends to zero, any decrease is a large share of |f|, so three kinds are excused. It
# does so if it falls, or is expected to, by itself to within this factor. The step to zero is then
# tried, up to so many of the test's steps away.
_ALIKE, _FAR = 4.0, 1e6
# One is at most `_CLEAR` of the gain, at a point within this many scales.
_NEARBY = 1e-5
# One is at most this share of the gain, at any point.
_NEGLIGIBLE = 1e-10
# One comes from changing each entry of x by at most this share of min(|entry|, 1).
_LAST_DIGITS = 1e-7
# Away from the origin, f must then also have fallen by the first factor, or else be within the
# second multiple of the clear share of its rise nearby. Chosen on exponentials from poor starts.
_VANISHED, _OF_RISE = 10.0, 100.0
# A very poor start gives a huge gain. So the gain is capped at the rise of f over this many scales.
_SURROUNDINGS = 0.1
# The search along the measured step tries so many lengths, each this many times the last.
_LENGTHS, _GROWTH = 6, 4.0
# Under limits the first samples lie so many units away, and the search takes this many calls per
# n + 1 at most.
_CLOSE, _GRADIENTS = 1e-3, 3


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
        self._doubt, self._has_met_wall, self._tends_to_zero = "", False, False

    def settle(self, outcome: SearchOutcome, report: Report) -> None:
        """Report how the search ended, after testing a `converged` with further calls.

        A call that is clearly lower refutes it. Where the test is blind, it is not confirmed.
        """
        verdict = Verdict(outcome.status, message=outcome.message)
        # If no call succeeded, the result says so.
        if verdict.status is Status.CONVERGED and math.isfinite(self._fun):
            try:
                is_kinked = self._reads().has_limits or self._problem.is_worst
                test = self._test_kkt(report) if is_kinked else self._test()
                drive(self._evaluator, test)
                report.jacobian = self._jacobian()
            except Stop as stop:
                if stop.status is not Status.BUDGET:
                    raise
                verdict = UNCHECKED
            if self._is_refuted():
                decrease = self._fun - self._evaluator.best.fun
                finding = f"a check found a point nearby that is better by {decrease:.3g}"
                verdict = refuted(self._label, finding)
            elif self._doubt:
                verdict = refuted(self._label, self._doubt)
            if self._has_met_wall and not verdict.is_converged:
                report.notes.append(PENALTY_ADVICE)
        verdict.write(report)

    def review_fit(self, report: Report) -> None:
        """Withdraw a `converged` that a fit's final Jacobian contradicts. This makes no call.

        The Hessian of a sum of squares has the square of the Jacobian's condition number. So a
        valley that `settle` loses in rounding, as in a line against Unix time, still shows here.
        """
        if report.status is not Status.CONVERGED or report.jacobian is None:
            return
        with suppress(ProjectionError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            if decrease := self._predicted_decrease(report.jacobian):
                finding = "the Jacobian shows that the sum of squares can still fall by about"
                refuted(self._label, f"{finding} {decrease:.3g}").write(report)

    def _predicted_decrease(self, jacobian: Jacobian) -> float:
        """That of a projected Gauss-Newton step, if it is clear and over one standard error."""
        x, fun = self._evaluator.best.x, self._evaluator.best.fun
        kept = self._problem.objective.active(self._evaluator.known_values(x))
        rows, widths = known_rows(self._evaluator, x)
        count, moves = len(jacobian.errors), jacobian.coordinates.moves
        freedom = int(widths[kept].sum()) - count
        if not count or freedom < 1 or not jacobian.holds_at(x, kept, fun):
            return 0.0
        slopes, residuals = jacobian.slopes[:, kept].reshape(count, -1), rows[kept].ravel()
        errors = jacobian.errors.clip(np.finfo(float).tiny ** 0.5)
        axes = invert(slopes, errors, moves, np.empty((0, count))).axes
        point = self._problem.region.repair(x - axes @ (axes.T @ slopes @ residuals) @ moves)
        left = residuals + jacobian.coordinates.offset(point - x) @ slopes
        decrease = fun - float(left @ left)
        return decrease if decrease > fun / freedom and self._is_clear(decrease, point) else 0.0

    def _is_refuted(self) -> bool:
        best = self._evaluator.best
        return self._is_clear(self._fun - best.fun, best.x)

    def _is_clear(self, decrease: float, point: Array) -> bool:
        move = np.abs(point - self._x)
        is_nearby = (move <= max(_NEARBY, 10 * self._radius) * self._scale).all()
        size = min(self._gain, abs(self._fun))
        is_excused = (
            decrease <= _NEGLIGIBLE * self._gain
            or (is_nearby and decrease <= self._share * self._gain)
            or (move <= _LAST_DIGITS * np.minimum(np.abs(self._x), 1.0)).all()
        )
        tends_to_zero = self._tends_to_zero or _ALIKE * decrease >= abs(self._fun)
        return decrease > max(self._accuracy, self._share * size) and not (
            is_excused and tends_to_zero
        )

    def _reads(self) -> Outputs:
        """The components that count at the claimed point."""
        objective = self._problem.objective
        return objective.reads.only(objective.active(self._evaluator.known_values(self._x)))

    def _test_kkt(self, report: Report) -> Calls[None]:
        """Take the native solver's steps from close samples, if its KKT test does not pass."""
        record, reads = self._evaluator, self._reads()
        problem = self._problem.alternative(reads.black_boxes[0])
        coordinates = coordinates_for(problem, reads.support, self._scale)
        if not coordinates.dimension:
            return
        objective = type(problem.objective)(reads, len(reads))
        model = OutputModel(problem, objective, coordinates, record.samples.at(self._x, reads))
        yield from tentatively(take_first_points(model, _CLOSE))
        precision = Precision(problem, self._radius)
        guess, steps = yield from guess_for_test(model, precision, is_retry=False)
        found = (yield from optimality_test(guess, precision, steps=steps)).test
        # The solver may have gained or lost by the tolerances, which is no fault of its own.
        worth = np.abs(model.multipliers) @ model.limits.tolerance(model.centre.limited)
        self._gain = max(self._gain, model.gain) or model.objective_change
        self._accuracy = max(self._accuracy, found.accuracy + 2 * float(worth))
        self._tends_to_zero = abs(self._fun) <= _CLEAR * self._gain
        if not found.is_passed:
            parameters = Parameters(initial_trust_radius=_SURROUNDINGS)
            descent = Descent(model, constrained_step, ConstrainedRadii(parameters), parameters)
            yield from tentatively(descent.run(Goal(_CLEAR, _GRADIENTS), self._accuracy))
        if reads.has_limits and not self._is_refuted():
            record.prefer(self._x, int(reads.components[0]))
            report.prices |= prices(problem, model, self._x)

    def _test(self) -> Calls[None]:
        """Measure the objective's slope and curvature, and search where they lead down."""
        problem, x = self._problem, self._x
        piece = problem.objective.piece_at(self._evaluator.samples.at(x, problem.objective.reads))
        coordinates = coordinates_for(problem, piece.reads.support, self._scale)
        if not (n := coordinates.dimension):
            return
        step = _SURROUNDINGS * np.linspace(1.0, 0.5, n) / math.sqrt(n)
        values = yield from tentatively(
            values_at(piece, [coordinates.nearest(x, d) for d in (step, -step)])
        )
        rise = min((abs(v - self._fun) for v in values if v != self._fun), default=math.inf)
        if self._gain > abs(self._fun):
            self._gain = min(self._gain, rise)
        if self._is_refuted():
            return
        # The measurement sizes its steps by the gain, of which a start at the answer has none.
        size = max(self._gain, min(rise, abs(self._fun))) or min(rise, 1.0)
        precision = Precision(problem, self._radius, top=self._fun + max(size, math.ulp(self._fun)))
        curvature = 2 * rise / (step @ step) if rise < math.inf else 0.0
        guess = Expansion(piece, coordinates, x, self._fun, np.zeros(n), curvature * np.eye(n))
        measurement, has_kink, found, is_bent = yield from optimality_test(guess, precision)
        self._measurement, at = measurement, measurement.expansion
        self._tends_to_zero = self._fun / _ALIKE <= at.newton_decrease() <= _ALIKE * self._fun
        self._accuracy = max(self._accuracy, found.accuracy)
        if not (found.is_passed or self._is_refuted()):
            point = at.minimise(_FAR)[0] if self._tends_to_zero else found.point
            yield from tentatively(self._follow(piece, point - x))
        self._has_met_wall = precision.has_met_wall
        if self._is_refuted():
            return
        if not all(line.points for line in measurement.lines):
            self._doubt = "calls fail right beside this point, so that could not be checked"
        elif measurement.most_concave(precision.error(measurement.expansion)):
            self._doubt = "the objective curves down from this point, as at a saddle"
        elif is_bent and measurement.stencil.lowest[1] > found.accuracy:
            self._doubt = "the point lies in a narrow valley that still falls"
        elif not (yield from self._may_be_zero(at, precision)):
            self._doubt = "a check found a point nearby that is clearly lower"
        if has_kink and not (yield from is_kink_minimum(measurement)):
            self._doubt = "the point lies on a slanted kink, along which the objective may fall"

    def _may_be_zero(self, at: Expansion, precision: Precision) -> Calls[bool]:
        """An excused decrease may be that of an entry which is far smaller than its scale."""
        lowest, fun = self._evaluator.best.fun, abs(self._fun)
        is_origin = (np.abs(self._x) <= _SURROUNDINGS**2 * self._scale).all()
        is_slight = self._fun - lowest <= max(self._share * fun, _ALIKE * precision.error(at))
        if is_slight or _VANISHED * abs(lowest) <= fun or is_origin:
            return True
        return fun <= _OF_RISE * self._share * (yield from rise_nearby(at, precision))

    @engine_arithmetic()
    def _jacobian(self) -> Jacobian | None:
        """In a fit, the calls of the test also give the slopes of the residuals."""
        problem, measurement = self._problem, self._measurement
        if measurement is None or not is_fit(problem) or problem.keep == 1:
            return None
        # A black box without a kept row has not been called along the lines.
        piece = measurement.stencil.piece
        if len(piece.reads.black_boxes) < len(problem.black_boxes):
            return None
        kept, weights = piece.components, np.isin(np.arange(problem.r), piece.components)
        squares = ResidualRows.of(problem.black_boxes).piece(weights.astype(float))
        noise = squares.deviation(measurement.stencil.noise or 0.0, self._fun)
        jacobian = from_measurement(self._evaluator, measurement, kept, noise)
        return rough_if_dependent(jacobian, kept)

    def _follow(self, piece: Piece, step: Array) -> Calls[None]:
        """Lengthen a step while that pays, or shorten one that does not."""
        lowest, length = self._fun, 1.0
        for _ in range(_LENGTHS):
            (value,) = yield from values_at(
                piece, [self._problem.region.repair(self._x + length * step)]
            )
            has_paid = lowest < self._fun
            if self._is_refuted() or (has_paid and value >= lowest):
                return
            length *= _GROWTH if value < lowest and length >= 1 else 1 / _GROWTH
            lowest = min(lowest, value)
