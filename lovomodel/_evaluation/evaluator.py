"""The one door to the black boxes, which keeps the same promises for every solver."""

import copy
import logging
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from threading import Event

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import BlackBoxError
from lovomodel._evaluation.batch import Batch
from lovomodel._evaluation.budget import count_affordable, unpaid
from lovomodel._evaluation.cache import OutputCache
from lovomodel._evaluation.call import ENCLOSING_CALL, Call, Outcome, attempt
from lovomodel._evaluation.gaps import Gaps
from lovomodel._evaluation.incumbent import Estimate, Incumbent
from lovomodel._evaluation.journal.journal import Journal
from lovomodel._evaluation.known import Known
from lovomodel._evaluation.lowest_points import LowestPoints
from lovomodel._evaluation.rules import Rules
from lovomodel._problem.flat_problem import FlatProblem, trimmed_sum
from lovomodel._problem.status import Status, Stop

_log = logging.getLogger("lovomodel")
_log.addHandler(logging.NullHandler())

# A point, and the index of the black box to call there.
Request = tuple[Array, int]


class Tentative(tuple[Array, int]):
    """A request far from all others, made only to test the units. If it raises, it just fails."""


class Evaluator:
    """Calls black boxes inside the region and the budget, once per point, and tracks the best.

    Any method that calls may raise `Stop`, which a solver lets pass.

    Attributes:
        width: How many calls can run at once.
        calls: The calls made, by black box.
        replayed: How many of them came from the journal.
        failures: The calls that raised or gave a non-finite value, other than in gaps in the data.
        first_failure: The cause of the first, in words.
        lowest: The lowest value seen of each component.
        lowest_points: Where each had it.
        known: The calls of other runs, if any. They are among those seen, and in no count.
    """

    def __init__(self, problem: FlatProblem, rules: Rules) -> None:
        self.problem, self.rules = problem, rules
        self.nfev = self.replayed = self.failures = 0
        self.calls = [0] * len(problem.black_boxes)
        self.first_failure: str | None = None
        self._gaps: dict[int, Gaps] = {}
        self.best = Incumbent(problem.start)
        self.lowest = np.full(problem.r, np.inf)
        self.lowest_points = LowestPoints(problem.r)
        self._began = time.monotonic()
        self._finishing = False
        self._halt: Stop | None = None
        self._batch: Batch | None = None
        self._enclosing = ENCLOSING_CALL.get() or Event()
        self._shares_values = any(
            black_box.support is not None for black_box in problem.black_boxes
        )
        # The point of the latest call in this batch, and every value known there.
        self._latest: tuple[Array, Array] | None = None
        self._row_shapes: dict[int, tuple[int, ...]] = {}
        self._cache = OutputCache(len(problem.black_boxes))
        with ExitStack() as stack:
            stack.callback(self._cache.close)
            self.known = self._learn() if rules.known else None
            self._pool = rules.open_pool(self.problem.black_boxes)
            self._journal = None if rules.journal is None else Journal(rules.journal, self.problem)
            stack.pop_all()
        self.width = 1 if self._pool is None else self._pool.width

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def begin(self) -> None:
        """Evaluate the start whole, and the nearest point to a better known one outside the set."""
        self._check_target()
        at_start = trimmed_sum(self.values(self.problem.start), self.problem.keep)
        if self.known is None:
            return
        if at_start < math.inf:
            self.best.known_first = max(self.best.known_first, at_start)
        if (x := self.known.nearest_to_better(self.best.fun)) is not None:
            self.values(x)

    def warm_problem(self, component: int | None = None) -> FlatProblem:
        """The problem, from the lowest point of the objective or a component if calls are known."""
        x = self.best.x if component is None else self.lowest_points[component]
        return self.problem if self.known is None or x is None else self.problem.starting_at(x)

    def evaluate(self, requests: Sequence[Request]) -> list[Array]:
        """The read-only output of each request. Known ones are free; the rest are one batch."""
        if not self._finishing:
            self._check_may_call()  # also ends a solver that keeps asking for known points
        black_boxes = self.problem.black_boxes
        asked = [
            Call(x, index, black_boxes[index].key(x), isinstance(request, Tentative))
            for request, (x, index) in zip(requests, self._inside(requests), strict=True)
        ]
        fresh: dict[tuple[int, bytes], Call] = {}
        for call in asked:
            if not self._cache.has(call.black_box, call.key):
                fresh.setdefault((call.black_box, call.key), call)
        calls = list(fresh.values())
        left = self.rules.budget - self.nfev
        affordable = count_affordable(calls, left, self.best.x, black_boxes, self._cache)
        self._perform(calls[:affordable])
        if self._shares_values and self.problem.keep > 1:
            self._offer_completed(asked)
        if affordable < len(calls):
            raise Stop(Status.BUDGET)
        return [self._output(call) for call in asked]

    def values(self, x: Array) -> Array:
        """A whole evaluation: every component at x, with +inf for each that failed."""
        return self.values_at([x])[0]

    def values_at(self, points: Sequence[Array]) -> list[Array]:
        """Whole evaluations of several points, as one batch."""
        black_boxes = self.problem.black_boxes
        outputs = iter(
            self.evaluate([(x, black_box) for x in points for black_box in range(len(black_boxes))])
        )
        return [
            np.concatenate([black_box.values(next(outputs)) for black_box in black_boxes])
            for _ in points
        ]

    def known_values(self, x: Array) -> Array:
        """The components at x that are already paid for, with NaN for the rest."""
        values = np.full(self.problem.r, np.nan)
        for index, black_box in enumerate(self.problem.black_boxes):
            output = self._cache.get(index, black_box.key(x))
            if output is not None:
                values[black_box.components] = black_box.values(output)
        return values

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
        for x, nfev in best.offers():
            # No calls were reserved to complete the other points.
            if not np.isnan(values := self.known_values(x)).any():
                best.offer(x, trimmed_sum(values, keep), nfev)

    def allow_for_noise(self, deviation: float) -> None:
        """From now on one value reaches the target only if it is clear of such noise."""
        self.best.luck = 4 * deviation

    def adopt(self, estimate: Estimate) -> None:
        """From now on the best point is a solver's estimate, and no single call moves it."""
        self.best.adopt(estimate, trimmed_sum(estimate.values, self.problem.keep), self.nfev)

    def remember_points(self) -> None:
        """From now on, note every point that `change_keep` may choose from."""
        self.best.seen = {self.problem.start.tobytes(): self.nfev}

    def finish(self) -> None:
        """Evaluate the best point whole, with the calls that were reserved for it."""
        self._finishing = True
        self.values(self.best.x)

    def halt(self, stop: Stop) -> None:
        """End the run at its next check. Another thread may call this."""
        self._halt = stop

    def preview(self) -> "Evaluator":
        """A copy to read while the run is paused, with every call that has ended recorded."""
        twin = copy.copy(self)
        twin.best = replace(self.best, history=list(self.best.history), seen=None)
        twin.calls, twin.lowest = list(self.calls), self.lowest.copy()
        twin.lowest_points, twin._cache = self.lowest_points.copy(), self._cache.branch()
        twin._latest, twin._row_shapes = None, dict(self._row_shapes)
        for call, outcome in self._batch.unrecorded() if self._batch else ():
            twin._count(call)
            twin._record(call, outcome)
        return twin

    def close(self) -> None:
        with ExitStack() as stack:
            for resource in (self._cache, self._journal, self._pool):
                if resource is not None:
                    stack.callback(resource.close)

    def _learn(self) -> Known | None:
        """Take in the known calls, as if they had been made before the first."""
        rules = self.rules
        known = Known(rules.known, self.problem, self._cache, rules.on_error == "skip")
        problem = self.problem = known.problem
        for index, black_box in enumerate(problem.black_boxes):
            for x in known.points[index]:
                output = self._cache.get(index, black_box.key(x))
                assert output is not None
                values = self._note(index, x, output)
                if problem.keep == 1:
                    self.best.offer(x, float(values.min()), 0)
        if problem.keep > 1:
            for x in {x.tobytes(): x for points in known.points for x in points}.values():
                self.best.offer(x, trimmed_sum(self.known_values(x), problem.keep), 0)
        self.best.known_first = known.first
        return known if len(known) else None

    def _output(self, call: Call) -> Array:
        output = self._cache.get(call.black_box, call.key)
        assert output is not None
        shape = self._row_shapes.get(call.black_box)
        if shape is not None and output.shape != shape and not np.isfinite(output).any():
            return np.broadcast_to(np.nan, shape)  # so that a solver can stack it with the rest
        return output

    def _inside(self, requests: Sequence[Request]) -> list[Request]:
        """Solvers keep to the region; this is the net under them."""
        region = self.problem.region
        checked: dict[int, Array] = {}
        for x, _ in requests:
            if id(x) not in checked:
                if not np.isfinite(x).all():
                    raise Stop(Status.FAILED, "The solver asked for a point that is not finite.")
                checked[id(x)] = x if region.contains(x) else region.project(x)
        return [(checked[id(x)], black_box) for x, black_box in requests]

    def _perform(self, calls: list[Call]) -> None:
        self._latest = None
        if self._pool is not None:
            self._batch = Batch(calls, self._pool, self, in_step=self.rules.has_goal)
            try:
                self._batch.run()
            finally:
                self._batch = None
            return
        for call in calls:
            outcome = self._admit(call)
            self._count(call)
            if outcome is None:
                outcome = attempt(self.problem.black_boxes[call.black_box], call.x, self._enclosing)
                self._save(call, outcome)
            self._record(call, outcome)
            self._judge(call, outcome)

    def _admit(self, call: Call) -> Outcome | None:
        self._check_may_call()
        recall = self.rules.replay if self._journal is None else self._journal.recall
        outcome = None if recall is None else recall(call)
        # An error that would end the run is tried again, as its cause may have been mended.
        if outcome is None or self._is_fatal(call, outcome):
            return None
        self.replayed += 1
        return outcome

    def _save(self, call: Call, outcome: Outcome) -> None:
        if self._journal is None or outcome.is_malformed or outcome.is_interrupted:
            return
        try:
            self._journal.append(call, outcome)
        except OSError as error:
            cause = f"The journal {self._journal.path} cannot be written: {error}."
            self._halt = Stop(Status.FAILED, f"{cause} Free some space, and run again to go on.")

    def _count(self, call: Call) -> None:
        self.nfev += 1
        self.calls[call.black_box] += 1

    def _record(self, call: Call, outcome: Outcome) -> None:
        black_box = self.problem.black_boxes[call.black_box]
        output = black_box.failure() if outcome.output is None else outcome.output
        self._cache.put(call.black_box, call.key, output)
        values = self._note(call.black_box, call.x, output)
        least = int(values.argmin())
        if failures := self._failures(call.black_box, values):
            cause = outcome.cause or f"{black_box.name!r} gave a non-finite value"
            self.failures += failures
            self.first_failure = self.first_failure or cause
            _log.warning("call %d: %s", self.nfev, cause)
        value = self.problem.transform.signed(values[least])
        _log.debug("call %d: %r gave %.17g", self.nfev, black_box.name, value)
        bound = float(values[least]) if self.problem.keep == 1 else self._bound(call, values)
        self.best.offer(call.x, bound, self.nfev)

    def _note(self, index: int, x: Array, output: Array) -> Array:
        """Keep track of each component's lowest value, and return the components."""
        black_box = self.problem.black_boxes[index]
        if output.ndim == 2:
            self._row_shapes[index] = output.shape
        values, lowest = black_box.values(output), self.lowest[black_box.components]
        self.lowest_points.move(black_box.components, values < lowest, x)
        np.minimum(lowest, values, out=lowest)
        return values

    def _bound(self, call: Call, values: Array) -> float:
        """With keep > 1 a point's bound needs all that is known there, not just the new values."""
        if len(values) == self.problem.r:
            return trimmed_sum(values, self.problem.keep)
        if self._latest is None or self._latest[0] is not call.x:
            self._latest = call.x, self.known_values(call.x)
        known = self._latest[1]
        known[self.problem.black_boxes[call.black_box].components] = values
        return trimmed_sum(known, self.problem.keep)

    def _failures(self, index: int, values: Array) -> int:
        """How many calls these values show to have failed."""
        if self.problem.black_boxes[index].kind != "residuals" or values.min() == math.inf:
            return int(values[values.argmax()] == math.inf)
        is_lost, before = values == math.inf, self._gaps.get(index)
        gaps, failures = (before or Gaps(is_lost)).after(is_lost)
        if before is None or before.rows.any():
            self._gaps = {**self._gaps, index: gaps}  # not in place, as a copy may share it
        return failures

    def _offer_completed(self, asked: list[Call]) -> None:
        """Black boxes with `inputs` can complete a point with values paid for at others."""
        left = self.rules.budget - self.nfev
        for x in {id(call.x): call.x for call in asked}.values():
            bound = trimmed_sum(self.known_values(x), self.problem.keep)
            if (
                bound < self.best.fun
                and len(unpaid(x, self.problem.black_boxes, self._cache)) <= left
            ):
                self.best.offer(x, bound, self.nfev)
        self._check_target()

    def _is_fatal(self, call: Call, outcome: Outcome) -> bool:
        is_forgiven = self.rules.on_error == "skip" or call.is_tentative
        return outcome.output is None and (outcome.is_malformed or not is_forgiven)

    def _judge(self, call: Call, outcome: Outcome) -> None:
        if outcome.is_malformed:
            raise BlackBoxError(outcome.cause)
        if self._is_fatal(call, outcome):
            advice = 'If only some points fail, on_error="skip" works around them.'
            x = self.problem.transform.user_point(call.x)
            raise BlackBoxError(f"{outcome.cause}\nAt x = {x}. {advice}") from outcome.error
        rules = self.rules
        if rules.watcher is not None:
            rules.watcher(self)
        is_stopped = rules.observer is not None and rules.observer(self)
        if self._halt is not None:
            raise self._halt
        self._check_target()
        if is_stopped and not self._finishing:
            raise Stop(Status.STOPPED)

    def _check_may_call(self) -> None:
        if self._halt is not None:
            raise self._halt
        if self._enclosing.is_set():
            raise KeyboardInterrupt  # this run is nested in a call that Ctrl-C abandoned
        limit = self.rules.time_limit
        if limit is not None and self.nfev > 0 and self.elapsed >= limit:
            raise Stop(Status.TIME_LIMIT)

    def _check_target(self) -> None:
        target, fun = self.rules.target, self.best.fun + self.best.luck
        is_reached = target is not None and fun <= target and fun < math.inf
        if is_reached and not self._finishing:
            raise Stop(Status.TARGET)
