"""What the calls of a run have shown so far."""

import copy
import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Self

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import BlackBoxError
from lovomodel._evaluation.cache import OutputCache
from lovomodel._evaluation.call import Call, Outcome
from lovomodel._evaluation.feasibility import ClosestPoints
from lovomodel._evaluation.gaps import Gaps
from lovomodel._evaluation.incumbent import Estimate, Incumbent
from lovomodel._evaluation.journal.restoring import check_shapes
from lovomodel._evaluation.known import Known, Source
from lovomodel._evaluation.lowest_points import LowestPoints
from lovomodel._evaluation.samples import Samples
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.named_outputs import Named

_log = logging.getLogger("lovomodel")
_log.addHandler(logging.NullHandler())


def _non_finite(black_box: BlackBox, named: Named) -> str:
    """The cause of a failed call that raised no error, with the first output at fault."""
    cause = f"{black_box.name!r} gave a non-finite value"
    if (specification := black_box.specification) is not None:
        for name in specification.objective, *(limit.name for limit in specification.limits):
            if isinstance(y := named.get(name), float | np.ndarray) and not np.isfinite(y).all():
                return f"{cause} for {name!r}"
    return cause


class RunRecord:
    """The outputs, the counts and the best point. It calls no black box, and ends no run.

    Attributes:
        nfev: The calls made.
        calls: The same, by black box.
        failures: The calls that raised or gave a non-finite value, other than in gaps in the data.
        failures_in_a_row: How many of the latest calls gave no finite value at all.
        first_failure: The cause of the first, in words.
        lowest_points: Where each component had its `lowest` value. Only feasible points count.
        closest: Where the black boxes came closest to their limits.
        samples: The points of all calls, by which their outputs can be found.
        known: The calls that were paid for before the solver started, if any. They are among those
            seen, but only the run's own are in the counts.
    """

    _is_copy = False

    def __init__(self, problem: FlatProblem) -> None:
        problem = self.problem = problem.for_one_run()
        self.nfev = self.failures = self.failures_in_a_row = 0
        self.calls = [0] * len(problem.black_boxes)
        self.first_failure: str | None = None
        self.best = Incumbent(problem.start)
        self.lowest_points = LowestPoints(problem.r)
        self.known: Known | None = None
        self._cache = OutputCache(len(problem.black_boxes))
        self.samples = Samples(problem.black_boxes, self._cache)
        self.closest = ClosestPoints(problem, self._cache)
        self._gaps: dict[int, Gaps] = {}
        # The point of the latest call in this batch, and every value known there.
        self._latest: tuple[Array, Array] | None = None
        self._row_shapes: dict[int, tuple[int, ...]] = {}
        # The bytes of each known point in the set, and the calls counted when it was last called.
        self._known_points: dict[bytes, int] = {}

    @property
    def lowest(self) -> Array:
        """The lowest value seen of each component."""
        return self.lowest_points.values

    def warm_problem(self, component: int | None = None) -> FlatProblem:
        """The problem, from the lowest point of the objective or a component if calls are known."""
        problem, x = self.problem, self.best.x if component is None else self.best_point(component)
        if component is not None:
            problem = problem.alternative(int(problem.owner[component]))
        return problem if self.known is None or x is None else problem.starting_at(x)

    def best_point(self, component: int) -> Array | None:
        """Where a component was lowest; or if never feasible, where it came closest."""
        x = self.lowest_points[component]
        return self.closest[int(self.problem.owner[component])] if x is None else x

    def known_values(self, x: Array, is_raw: bool = False) -> Array:
        """The components at x that are already paid for, with NaN for the rest.

        Args:
            is_raw: Whether one that breaks a limit has its value, in place of +inf.
        """
        values = np.full(self.problem.r, np.nan)
        for index, black_box in enumerate(self.problem.black_boxes):
            output = self._cache.get(index, black_box.key(x))
            if output is not None and black_box.admits(x):
                read = black_box.raw_values if is_raw else black_box.values
                values[black_box.components] = read(output)
        return values

    def ranked_values(self, x: Array) -> Array:
        """The `known_values`. If too few are feasible, the closest count all the same."""
        problem, values = self.problem, self.known_values(x)
        if not problem.has_limits or problem.objective.value(values) < math.inf:
            return values
        raw = self.known_values(x, is_raw=True)
        if problem.keep > 1:
            return raw
        violations = [self.closest.violation(i, x) for i in range(len(problem.black_boxes))]
        return np.where(problem.owner == np.argmin(violations), raw, values)

    def named_outputs(self, black_box: int, x: Array) -> Named:
        return self._cache.named(black_box, self.problem.black_boxes[black_box].key(x))

    def known_outputs(self, x: Array) -> list[Array | None]:
        """What each black box gave at x; `None` for those that were not called there."""
        return [self._cache.get(i, box.key(x)) for i, box in enumerate(self.problem.black_boxes)]

    def is_constant(self) -> bool:
        """Whether no black box has changed its output, though several points were tried."""
        return self._cache.is_constant()

    def change_keep(self, keep: int) -> None:
        """Go on with another `keep`, whose best point and history are those of the same calls."""
        self.problem, best = replace(self.problem, keep=keep), self.best
        best.forget(self.problem.start)
        if self.known is not None:
            best.known_first = self.known.first(keep)
        for x, nfev in best.offers():
            # No calls were reserved to complete the other points.
            if not np.isnan(values := self.known_values(x)).any():
                best.offer(x, self.problem.objective.value(values), nfev)

    def allow_for_noise(self, deviation: float) -> None:
        """From now on a value reaches the target only if it passes it by more than such noise."""
        self.best.allow_for_noise(deviation)

    def adopt(self, estimate: Estimate) -> None:
        """From now on the best point is a solver's estimate, and no single call moves it."""
        self.best.adopt(estimate, self.problem.objective.value(estimate.values), self.nfev)

    def prefer(self, x: Array, component: int) -> None:
        """Let a tested point stand for those beside it, which are lower by the tolerances alone.

        Args:
            component: With `keep=1`, the alternative that was tested.
        """
        problem, index = self.problem, int(self.problem.owner[component])
        self.closest[index], values = x, self.known_values(x)
        if problem.keep > 1:
            if (fun := problem.objective.value(values)) < math.inf:
                self.best.replace(x, fun, self.nfev)
        elif values[component] < math.inf:
            self.lowest_points.forget(place := slice(component, component + 1))
            self.lowest_points.update(place, values[place], x)
            self._choose_lowest()
        self._choose_closest()

    def bound_variation(self, black_box: int, local: Array) -> None:
        """Take a solver's word on how far each limited entry varies near its point."""
        specification = self.problem.black_boxes[black_box].specification
        if specification is not None and specification.bound_variation(local):
            self._rank_again(black_box)

    def remember_points(self) -> None:
        """From now on, note every point that `change_keep` may choose from."""
        self.best.seen = {self.problem.start.tobytes(): self.nfev} | self._known_points

    def _copy(self) -> Self:
        """A copy in which more calls can be recorded, while this one stays as it is."""
        other = copy.copy(self)
        lists = {name: list(getattr(self.best, name)) for name in ("history", "approach")}
        other.best = replace(self.best, seen=None, **lists)  # type: ignore[arg-type]
        other.calls, other.lowest_points = list(self.calls), self.lowest_points.copy()
        other._cache, other._gaps = self._cache.branch(), dict(self._gaps)
        other.samples = Samples(self.problem.black_boxes, other._cache)  # a copy has no solver
        other.closest, other._is_copy = self.closest.copy(other._cache), True
        other._latest, other._row_shapes = None, dict(self._row_shapes)
        return other

    def _learn(self, sources: Iterable[Source], keeps_errors: bool) -> None:
        """Take in calls that are paid for, before any other is recorded."""
        known = Known(sources, self.problem, self._cache, keeps_errors)
        problem = self.problem = known.problem
        self.samples = Samples(problem.black_boxes, self._cache)
        self.closest = ClosestPoints(problem, self._cache)
        for call in known.calls:
            index, x = call.black_box, call.point
            black_box = problem.black_boxes[index]
            output = self._cache.get(index, black_box.user_key(call.x))
            assert output is not None
            if call.is_counted:
                self._count_for(index)
                named = self._cache.named(index, black_box.user_key(call.x))
                self._count_failures(index, black_box.raw_values(output), call.cause, named)
            if x is not None:
                self.samples.add(index, x, is_known=True)
                values = self._note(index, x, output)
                self._known_points[x.tobytes()] = self.nfev
                if problem.keep == 1:
                    self.best.offer(x, float(values.min()), self.nfev)
        if problem.keep > 1:
            for key, nfev in sorted(self._known_points.items(), key=lambda entry: entry[1]):
                x = np.frombuffer(key)
                self.best.offer(x, problem.objective.value(self.known_values(x)), nfev)
        self._choose_closest()
        self.best.known_first = known.first(problem.keep)
        self.known = known if len(known) else None

    def _output(self, call: Call) -> Array:
        black_box = self.problem.black_boxes[call.black_box]
        if not black_box.admits(call.x):
            return black_box.failure()
        output = self._cache.get(call.black_box, call.key)
        assert output is not None
        shape = self._row_shapes.get(call.black_box)
        if shape is not None and output.shape != shape and not np.isfinite(output).any():
            return np.broadcast_to(np.nan, shape)  # so that a solver can stack it with the rest
        return output

    def _count(self, call: Call) -> None:
        self._count_for(call.black_box)

    def _count_for(self, black_box: int) -> None:
        self.nfev += 1
        self.calls[black_box] += 1

    def _count_failures(self, index: int, values: Array, cause: str, named: Named) -> str | None:
        """Returns the cause, if these values show a failure."""
        if not (failures := self._failures(index, values)):
            return None
        cause = cause or _non_finite(self.problem.black_boxes[index], named)
        self.failures += failures
        self.first_failure = self.first_failure or cause
        return cause

    def _record(self, call: Call, outcome: Outcome) -> None:
        black_box = self.problem.black_boxes[call.black_box]
        self._check_shapes(call.black_box, outcome)
        output = black_box.failure() if outcome.output is None else outcome.output
        self._cache.put(call.black_box, call.key, output, outcome.named)
        self.samples.add(call.black_box, call.x)
        values = self._note(call.black_box, call.x, output)
        raw = black_box.raw_values(output) if black_box.has_limits else values
        least = int(raw.argmin())
        self.failures_in_a_row = self.failures_in_a_row + 1 if raw[least] == math.inf else 0
        if cause := self._count_failures(call.black_box, raw, outcome.cause, outcome.named or {}):
            _log.warning("call %d: %s", self.nfev, cause)
        value = self.problem.transform.signed(raw[least])
        _log.debug("call %d: %r gave %.17g", self.nfev, black_box.name, value)
        bound = float(values[least]) if self.problem.keep == 1 else self._bound(call, values)
        self.best.offer(call.x, bound, self.nfev)
        self._choose_closest()

    def _check_shapes(self, index: int, outcome: Outcome) -> None:
        """Mark an outcome as malformed if a limited output has changed its shape."""
        try:
            check_shapes(self.problem.black_boxes[index], outcome)
        except BlackBoxError as error:
            outcome.output, outcome.cause, outcome.is_malformed = None, str(error), True

    def _note(self, index: int, x: Array, output: Array) -> Array:
        """Keep track of each component's lowest value, and return the components."""
        black_box = self.problem.black_boxes[index]
        if output.ndim == 2:
            self._row_shapes[index] = output.shape
        specification = black_box.specification
        if specification and len(output) > black_box.size and not self._is_copy:
            is_looser = specification.observe(output[black_box.size :])
            if is_looser and (closest := self.closest[index]) is not None:
                self._offer(index, closest)
        values = black_box.values(output)
        self.lowest_points.update(black_box.components, values, x)
        if self.problem.has_limits:
            self.closest.offer(index, x)
        return values

    def _offer(self, index: int, x: Array) -> None:
        """Rank a point again, as the tolerances have changed."""
        black_box, values = self.problem.black_boxes[index], self.known_values(x)
        self.lowest_points.update(black_box.components, values[black_box.components], x)
        own = values[black_box.components] if self.problem.keep == 1 else values
        self.best.offer(x, self.problem.objective.value(own), self.nfev)

    def _rank_again(self, index: int) -> None:
        self.lowest_points.forget(self.problem.black_boxes[index].components)
        best, self.best = self.best, Incumbent(self.best.x)
        for x in self.samples.of(index):
            self._offer(index, x)
            self.closest.offer(index, x)
        lowest, self.best = self.best, best
        if self.problem.keep == 1:
            self._choose_lowest()
        else:
            best.replace(lowest.x, lowest.fun, self.nfev)
        self._choose_closest()

    def _choose_lowest(self) -> None:
        component = int(self.lowest.argmin())
        x, fun = self.lowest_points[component], float(self.lowest[component])
        if x is None or fun != self.best.fun or not np.array_equal(x, self.best.x):
            self.best.replace(self.best.x if x is None else x, fun, self.nfev)

    def _choose_closest(self) -> None:
        if self.best.fun == math.inf and (least := self.closest.least()) is not None:
            self.best.offer_infeasible(*least[1:], self.nfev)

    def _bound(self, call: Call, values: Array) -> float:
        """With keep > 1 a point's bound needs all that is known there, not just the new values."""
        if len(values) == self.problem.r:
            return self.problem.objective.value(values)
        if self._latest is None or self._latest[0] is not call.x:
            self._latest = call.x, self.known_values(call.x)
        known = self._latest[1]
        known[self.problem.black_boxes[call.black_box].components] = values
        return self.problem.objective.value(known)

    def _failures(self, index: int, values: Array) -> int:
        """How many calls these values show to have failed."""
        if self.problem.black_boxes[index].kind != "residuals" or values.min() == math.inf:
            return int(values[values.argmax()] == math.inf)
        is_missing = values == math.inf
        self._gaps[index], failures = self._gaps.get(index, Gaps(is_missing)).after(is_missing)
        return failures
