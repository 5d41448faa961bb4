"""A descent from one start, which can be paused, and which checks its units and noise."""

import math
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._evaluation.call import Request
from lovomodel._lowder.calls import Calls, Offer, Paused
from lovomodel._lowder.descent import BOTTOMLESS, Descent, Ending, Goal, IndexSwaps, learn
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.optimality_test import Findings
from lovomodel._lowder.models.interpolating import InterpolatingModel
from lovomodel._lowder.models.model import ExactModel
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.models.response_surface import ResponseSurface
from lovomodel._lowder.radii import RegressionRadii
from lovomodel._lowder.run.context import Context, Start
from lovomodel._lowder.run.noise_check import NoiseCheck
from lovomodel._lowder.run.old_calls import Known, known_calls, shared_points
from lovomodel._lowder.run.optional import OptionalCalls
from lovomodel._lowder.run.outlook import Outlook, progress_of
from lovomodel._lowder.run.regression import Noise, end_round, sharpen, surface_for
from lovomodel._lowder.run.swaps import Swaps
from lovomodel._lowder.run.units import Units
from lovomodel._lowder.run.working_set import WorkingSet
from lovomodel._lowder.steps.smooth import significant_step
from lovomodel._lowder.verdict import UNBOUNDED, UNDECIDED, Verdict, conclude, too_noisy
from lovomodel._problem.objective.base import Objective

T = TypeVar("T")

# After known calls, δ begins at this share of the distance within which n of them lie, if that is
# below δ₀. Chosen on seed 0 of MIX, from the journals of half a run.
_SHARE_OF_SPREAD = 0.1
# A test's steps change f by 300 times its noise, and steps so many times shorter by 0.3 of it.
_BELOW_TEST = 30.0
# A test failed in vain if the descent after it gained less than this share of f, and if it promised
# more than this share of what the test before it did. A converging descent promises less. Chosen
# on four ODE models under SciPy's default RK45.
_IN_VAIN = 0.01
# A point has not run off while it is within so many times the size or scale of the start.
_RUN_OFF = 1e6


class Run:
    """`advance` serves it a batch at a time, from `begin` or `regress` until it has an `ending`.

    Attributes:
        calls: How many it has paid for since it changed to regression.
        verdict: What the optimality test said of its end, if that has been made.
        failed_tests: How many tests failed in vain on the way to that.
        surface: Its model, once it has changed to regression.
    """

    def __init__(self, context: Context, start: Start) -> None:
        self._context, self.start = context, start
        method, p, model = context.method, context.parameters, context.method.model(context, start)
        self.precision = context.precision()
        if start.goal and start.goal.radius:
            self.precision = replace(self.precision, delta_min=start.goal.radius)
        watched = self.precision if method.watches_model else None
        self._descent = Descent(model, method.step, method.radii(p), p, watched)
        self.optional = OptionalCalls(context.record)
        self._descent.arrived = self.optional.arrived
        self._regression: Descent[ResponseSurface] | None = None
        self._units = Units(context, self._descent, self.precision)
        self._noise_check = NoiseCheck(
            cast(Descent[InterpolatingModel], self._descent), self.precision
        )
        self.progress = progress_of(self._descent)
        self.verdict: Verdict | None = None
        self.calls = self.failed_tests = self._shared = 0
        self._is_measuring = self._has_run_off = self.is_being_tested = False
        context.runs += 1
        self.follow(start.objective)

    @property
    def model(self) -> ExactModel:
        return self._descent.model

    @property
    def surface(self) -> ResponseSurface | None:
        return None if self._regression is None else self._regression.model

    @property
    def iterations(self) -> int:
        return self._descent.iterations + (self._regression.iterations if self._regression else 0)

    @property
    def requests(self) -> list[Request]:
        """The batch that it is waiting for."""
        return self._work.requests or []

    @property
    def cost(self) -> int:
        """How many of those are not paid for."""
        return sum(not self._context.record.samples.is_paid(*asked) for asked in self.requests)

    @property
    def ending(self) -> Ending | None:
        return self._work.result if self._work.requests is None else None

    @property
    def can_go_on(self) -> bool:
        return self.ending is None and not (self.surface and self.surface.is_exhausted)

    @property
    def is_too_noisy(self) -> bool:
        """Whether it has met more noise than its model can do with."""
        is_watched = self._context.method.watches_model and self.precision.noise > 0
        return is_watched and self.precision.is_noisy(self.model.expansion())

    def begin(self) -> None:
        self.share_workers(1)
        self._start(self._sample_and_descend())

    def regress(self, known: Noise, found: float = 0.0) -> None:
        """Change to regression. `found` is the noise in f, in case the run has found none."""
        p, model = self._context.parameters, self.model
        noise = model.piece.noise(self.precision.noise, model.fun) or found
        surface = surface_for(self._context, model, noise, known)
        self._regression = Descent(surface, significant_step, RegressionRadii(p), p)
        self._regression.arrived = self.optional.arrived
        self.share_workers(1)
        self._start(sharpen(self._context, self._regression, known))

    def follow(self, objective: Objective) -> None:
        """From now on, change to any piece of this objective that becomes lower."""
        reads = objective.reads
        if objective.is_worst:
            if (
                self._descent.swaps is None
                and self._context.problem.keep == len(reads)
                and len(reads.black_boxes) > 1
            ):
                self._descent.swaps = cast(
                    IndexSwaps[ExactModel], WorkingSet(self._context, objective)
                )
        elif objective is not self.model.objective and not self._context.has_unlike_alternatives:
            self._descent.swaps = Swaps(self._context, objective)

    def share_workers(self, runs: int) -> None:
        """Ask for as many points at once as its share of the workers can take."""
        descent = self._regression or self._descent
        calls = runs * len(descent.model.objective.reads.black_boxes)
        descent.width = max(1, self._context.width // calls)

    def advance(self, workers: int = 0) -> Calls[None]:
        """Optional calls make its batch up to a multiple of so many workers."""
        needed, cost = self.requests, self.cost
        spare = self.optional.take(-cost % workers if workers and cost else 0)
        self.calls += cost + len(spare) if self._regression else 0
        outputs = yield [*needed, *spare]
        self.progress.rounds += 1
        self._work.answer(outputs[: len(needed)])
        self._take_offer()
        self.progress.note_value()
        if isinstance(model := self.model, OutputModel) and model.is_sampled:
            variations = model.limit_models.reach(1.0)
            for index, _, entries in model.limits.parts:
                self._context.record.bound_variation(index, variations[entries])

    def learn_shared_points(self) -> Calls[None]:
        """Take in what the calls of its black box for other components have shown."""
        if len(self.model.objective.reads) == 1 and self._regression is None:
            reads = self.model.objective.reads
            points, self._shared = shared_points(self._context, reads, self._shared)
            if points and self.ending is None:
                yield from learn(self.model, points)

    def outlook(self) -> Outlook:
        if (surface := self.surface) is not None:
            return Outlook(surface.fun, surface.gap, surface.error, surface.noise)
        if self.progress.rounds == 0 or self._is_measuring:
            return self.progress.outlook(math.inf)
        if self.ending is not None:
            return self.progress.outlook(0.0)
        expected = self.progress.expected_decrease(self._units.measurements > 0)
        return self.progress.outlook(expected)

    def possible_decrease(self, expected: float, narrowest: float, widest: float | None) -> float:
        """How far it might fall at worst, with a margin between these on what is `expected`."""
        if widest is None:
            return narrowest * expected
        is_running = self.ending is None
        if is_running and self._descent.is_expanding:
            return math.inf
        is_young = is_running and self.progress.is_young
        if is_young or expected == math.inf or not self.model.coordinates.dimension:
            return widest * expected
        worst = self.progress.worst_decrease(expected, narrowest, widest)
        return max(worst, self.progress.hidden_decrease(expected, widest))

    def confirm_units(self, is_final: bool) -> bool:
        """Before it is suspended: begin to check the units if they are in doubt, and say so."""
        if self._regression or self.verdict or self._untested(self.ending):
            return False
        if is_due := self._units.are_in_doubt_before_suspension(is_final):
            self._start(self._check_and_descend(is_final))
        return is_due

    def begin_test(self, most_failed: float = math.inf) -> None:
        """Go on from a descent that has ended, through the optimality test, to a `verdict`.

        Args:
            most_failed: After so many tests have failed in vain, the verdict is `UNDECIDED`.
        """
        ending, self.is_being_tested = self.ending, True

        def test() -> Calls[Ending]:
            self.verdict = self._untested(ending) or (
                yield from self._measuring(self._test(most_failed))
            )
            return Ending.UNBOUNDED if self.verdict is UNBOUNDED else ending or Ending.SETTLED

        self._start(test())

    def end_round(self, points: list[Array]) -> Calls[None]:
        """Spend the last calls of a regression on these points, and on a step."""
        assert self._regression is not None
        if points:
            yield from learn(self._regression.model, points)
        yield from end_round(self._regression)

    def _start(self, work: Calls[Ending]) -> None:
        self._work = Paused(work)
        self._take_offer()

    def _take_offer(self) -> None:
        self.optional.hold(None)
        while isinstance(self._work.requests, Offer):
            self.optional.hold(self._work.requests)
            self._work.answer([])

    def _sample_and_descend(self) -> Calls[Ending]:
        model, start, goals = self.model, self.start, self._context.method.goals
        model.begin_descent(self.precision)
        if model.is_sampled:
            if start.continues and not np.array_equal(start.x, model.x):
                yield from self._move_to_start()
        elif not start.is_apart and (known := known_calls(self._context, model)):
            yield from self._recall(known)
        else:
            if start.shared:
                _, self._shared = shared_points(self._context, model.objective.reads)
            yield from self._units.sample()
            if self._context.is_asynchronous and np.array_equal(
                start.x, self._context.problem.start
            ):
                yield from self._learn_opening()
        if start.parent is None or not self._context.method.models_all_outputs:
            self.precision.top = max(self.precision.top, self.progress.origin)
            if not self.precision.is_at_floor(model.expansion()):
                yield from self._units.remeasure_if_idle()
        ending = yield from self._descend(start.goal or goals.first)
        if start.goal or ending is not Ending.SETTLED:
            return ending
        model = self.model
        if self.precision.is_at_floor(model.expansion()) or (points := model.renewal()) is None:
            return ending
        if points:
            yield from learn(model, points)
        return (yield from self._descend(goals.renewed))

    def _learn_opening(self) -> Calls[None]:
        """Take in the calls that idle workers have made right beside its start."""
        model, reach = self.model, 2 * self._context.parameters.initial_sample_radius
        points = self._context.record.samples.points(model.objective.reads)
        if near := [x for x in points if norm(model.coordinates.offset(x - self.start.x)) < reach]:
            yield from learn(model, near)

    def _move_to_start(self) -> Calls[None]:
        """A model that goes on from another's samples takes in a lower start."""
        model, objective = self.model, self.model.objective
        sample = self._context.record.samples.at(self.start.x, objective.reads)
        if objective.value(sample.values) < model.fun:
            model.update([sample])
            if points := model.renewal():
                yield from learn(model, points)

    def _recall(self, known: Known) -> Calls[None]:
        """Learn from known calls, and count as old as they would have made it."""
        model, p, n = self.model, self._context.parameters, self.model.coordinates.dimension
        self.progress.start, self.progress.origin = known.first, float(known.values[0])
        steps = sum(model.objective.value(s.values) < math.inf for s in known.nearest) - n
        # This also keeps a measurement near the minimum from shrinking every unit.
        self._units.credit(steps)
        if not model.recall(known.nearest, p):
            log.info("%s samples anew, as its known points leave doubt", model.piece)
            yield from self._units.sample()
            if model.first_differences.size and self._units.are_in_doubt_before_suspension(True):
                yield from self._check_units(is_final=False)
            return
        log.info("%s goes on from %d known points", model.piece, n + steps)
        radius, radii = p.initial_sample_radius, self._descent.radii
        changes = model.expansion().changes_along_axes(radius)
        yield []  # so that the race may suspend it before it has paid for anything
        self.progress.inherit(steps, known.values)
        self.precision.note_first_samples(float(changes.max()), radius)
        spread = float(np.sort(np.linalg.norm(model.offsets(), axis=1))[n - 1])
        radii.reset(min(radius, _SHARE_OF_SPREAD * spread), radii.trust)

    def _descend(self, goal: Goal) -> Calls[Ending]:
        """Descend, and settle whatever doubt stops the descent on the way."""
        is_watched, noise_check = self._context.method.watches_model, self._noise_check
        while not self.is_too_noisy:
            self.model.begin_descent(self.precision)
            if not self.model.is_sampled:
                yield from self._units.sample()
            is_absolute = goal.share is not None and not goal.is_relative
            least = self.precision.worthless(self.model.expansion()) if is_absolute else 0.0
            ending = yield from self._descent.run(goal, least, self._doubts if is_watched else None)
            if ending is Ending.UNBOUNDED and self._is_enclosed():
                ending = Ending.SETTLED
            if not is_watched:
                return ending
            if ending is Ending.IN_DOUBT and noise_check.is_due():
                yield from self._measuring(noise_check.run())
            elif ending is Ending.IN_DOUBT:
                yield from self._check_units(is_final=False)
                if self._units.is_endless and not self._is_enclosed():
                    return Ending.UNBOUNDED
            elif ending is Ending.UNBOUNDED:
                has_run_off, self._has_run_off = self._has_run_off, True
                if has_run_off or not (yield from self._units.were_too_small()):
                    return ending
            else:
                if noise_check.may_explain_errors():
                    yield from self._measuring(noise_check.run())
                return Ending.NOISY if self.is_too_noisy else ending
        return Ending.NOISY

    def _is_enclosed(self) -> bool:
        """Whether endless steps can only mean that its units are absurd."""
        problem, model = self._context.problem, self.model
        widths = (problem.region.upper - problem.region.lower)[model.coordinates.moves.any(axis=0)]
        sizes = np.maximum(problem.scale, np.abs(problem.start))
        is_near = (np.abs(model.x) < _RUN_OFF * sizes).all()
        return bool(is_near or np.isfinite(widths).all()) and model.fun > BOTTOMLESS

    def _doubts(self) -> bool:
        return self._noise_check.is_due() or self._units.are_in_doubt()

    def _check_and_descend(self, is_final: bool) -> Calls[Ending]:
        yield from self._check_units(is_final)
        return (yield from self._descend(self._context.method.goals.first))

    def _check_units(self, is_final: bool) -> Calls[None]:
        coordinates = self.model.coordinates
        if self.progress.has_learnt_curvature and self._noise_check.may_explain_errors():
            # Noise makes a Hessian look ill-conditioned.
            yield from self._measuring(self._noise_check.run())
            if self.precision.noise:
                return
        yield from self._measuring(self._units.check(is_final))
        if self.model.coordinates is not coordinates:
            self.progress.begin_anew()
            self.precision.first_difference = 0.0

    def _test(self, most_failed: float) -> Calls[Verdict]:
        goals, precision, promise = self._context.method.goals, self.precision, 0.0
        if goals.final is not None:
            yield from self._descend(goals.final)
        precision.top, self.failed_tests = max(precision.top, self.model.fun), 0

        def resume(findings: Findings) -> Calls[Verdict | None]:
            nonlocal promise
            before, decrease = self.model.fun, findings.test.decrease
            yield from self._learn_from(findings)
            ending = yield from self._descend(
                goals.resumed_with_noise if precision.noise else goals.resumed
            )
            if ending is Ending.UNFINISHED:
                self.model.note_slow_progress()
            is_converging, promise = decrease < _IN_VAIN * promise, decrease
            has_gained = before - self.model.fun >= _IN_VAIN * abs(before)
            self.failed_tests += not (has_gained or is_converging)
            return UNDECIDED if self.failed_tests >= most_failed else self._untested(ending)

        return (yield from conclude(lambda: self.model, precision, resume))

    def _learn_from(self, findings: Findings) -> Calls[None]:
        """Adopt what a failed test has measured, and radii that suit its steps."""
        measurement, point, radii = findings.measurement, findings.test.point, self._descent.radii
        points = measurement.points
        yield from self._units.learn_from_test(measurement, [*points, point])
        model = self.model
        offsets = model.coordinates.offset(np.array([point, *points]) - measurement.stencil.x)
        step, radius = norm(offsets[0]), float(np.median(np.linalg.norm(offsets[1:], axis=1)))
        radii.floor = radius / _BELOW_TEST if model.noise else 0.0
        radii.reset(max(min(radius, step or radius), radii.floor), 2 * max(radius, step))

    def _untested(self, ending: Ending | None) -> Verdict | None:
        """The verdict on an ending that leaves nothing to test."""
        if ending is Ending.NOISY:
            return too_noisy(self.precision.noise)
        return UNBOUNDED if ending is Ending.UNBOUNDED else None

    def _measuring(self, work: Calls[T]) -> Calls[T]:
        """The same work, during which nothing is known of how far the run may fall."""
        was_measuring, self._is_measuring = self._is_measuring, True
        result = yield from work
        self._is_measuring = was_measuring
        return result
