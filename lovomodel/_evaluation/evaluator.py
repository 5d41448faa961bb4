"""The only way to the black boxes, which keeps the same promises for every solver."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from itertools import islice
from threading import Event
from typing import Self

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import BlackBoxError
from lovomodel._evaluation.asked import Turns
from lovomodel._evaluation.batch import Batch
from lovomodel._evaluation.budget import count_affordable, unpaid
from lovomodel._evaluation.call import ENCLOSING_CALL, Call, Outcome, Request, Tentative, attempt
from lovomodel._evaluation.journal.journal import Journal
from lovomodel._evaluation.journal.origin import Origin, run_digest
from lovomodel._evaluation.journal.trail import Trail
from lovomodel._evaluation.known import Source
from lovomodel._evaluation.known_journal import KnownJournals
from lovomodel._evaluation.load import Load
from lovomodel._evaluation.rules import Rules
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._evaluation.stream import Stream
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status, Stop

_log = logging.getLogger("lovomodel")


class Evaluator(RunRecord):
    """Calls black boxes inside the region and the budget, once per point, and ends the run.

    Any method that calls may raise `Stop` or `LeftPath`, which a solver lets pass.

    Attributes:
        replayed: How many calls came from the journal.
        trail: Where the run stands in its journal, once it has been resumed.
        notes: Sentences on the calls that it has learnt from.
        load: That of its workers. A study does not see its own.
    """

    def __init__(self, problem: FlatProblem, rules: Rules) -> None:
        super().__init__(problem)
        self.rules, self.replayed, self._declared = rules, 0, problem
        self.trail: Trail | None = None
        self.notes: list[str] = []
        self.load = Load()
        self._began = time.monotonic()
        self._finishing = False
        self._halt: Stop | None = None
        self._batch: Batch | None = None
        self._enclosing = ENCLOSING_CALL.get() or Event()
        self._shares_values = any(
            black_box.support is not None for black_box in problem.black_boxes
        )
        with ExitStack() as stack:
            stack.callback(self._cache.close)
            if rules.known:
                self._learn_from_journals()
            self._open_pool()
            self._journal = None if rules.journal is None else Journal(rules.journal, self.problem)
            stack.pop_all()

    @property
    def width(self) -> int:
        """How many calls can run at once. On a cluster, this may change during the run."""
        return 1 if self._pool is None else self._pool.width

    @property
    def is_asynchronous(self) -> bool:
        """Whether calls stay in flight between requests, so that `wait_for_any` can be used."""
        return self._stream is not None

    @property
    def origin(self) -> Origin:
        """That of the calls to come."""
        return Origin() if self.trail is None else self.trail.origin

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def resume(self, solver: str, seed: int) -> None:
        """Go to the last stage that this solver's run has reached in the journal, if any."""
        if (journal := self.rules.told or self._journal) is not None:
            run = run_digest(self._declared, solver, seed)
            self.trail = Trail(journal, self._declared, run, counts_all=self._journal is None)
            if self.rules.turns is not None:
                self._take_up(self.trail, self.rules.turns)
                return
            if self.is_asynchronous and journal.lines:
                self.trail.advance()  # its path depended on timing, and cannot be followed again
            if self.trail.inherited:
                self._inherit(self.trail)

    def start_over(self) -> None:
        """After `LeftPath`, learn from every saved call. The solver is then to start again."""
        assert self.trail is not None
        self.trail.advance()
        self._inherit(self.trail)
        _log.warning("%s", self.notes[-1])

    def begin(self, opening: Iterable[Request] = ()) -> None:
        """Evaluate the start whole, and any point that the known calls suggest is better.

        Args:
            opening: The solver's first calls, for workers that an asynchronous start leaves idle.
        """
        self._check_target()
        if self.is_asynchronous and self.known is None:
            spare = iter(opening)
            self.wait_for_any([self._starts()], lambda free: list(islice(spare, free)))
        at_start = self.problem.objective.value(self.start_values())
        if self.known is None:
            return
        if at_start < math.inf:
            self.best.known_first = max(self.best.known_first, at_start)
        if (x := self.known.lowest_lacking()) is not None:
            self.values(x)
        if (x := self.known.nearest_to_better(self.best.fun)) is not None:
            self.values(x)

    def start_values(self) -> Array:
        """Every component at its own start, as one batch."""
        pairs = zip(self.problem.black_boxes, self.evaluate(self._starts()), strict=True)
        return np.concatenate([black_box.values(output) for black_box, output in pairs])

    def _starts(self) -> list[Request]:
        problem = self.problem
        return [(problem.alternative(i).start, i) for i in range(len(problem.black_boxes))]

    def evaluate(self, requests: Sequence[Request]) -> list[Array]:
        """The read-only output of each request. Known ones are free; the rest are one batch.

        Outside its own bounds a black box is not called, and its output is that of a failure.
        """
        if not self._finishing:
            self._check_may_call()  # also ends a solver that keeps asking for known points
        asked = self._calls(requests)
        if self.is_asynchronous:
            self._pay_any([asked], lambda _: ())
        else:
            self._pay_batch(asked)
        return [self._output(call) for call in asked]

    def wait_for_any(
        self, groups: Sequence[Sequence[Request]], optional: Callable[[int], Sequence[Request]]
    ) -> None:
        """In an asynchronous run, return once every request of some group is paid for.

        The values that have arrived are taken in first. Requests then start in the order given, as
        workers are free, and the other calls stay in flight when this returns.

        Args:
            optional: Given the number of workers that are still free, it offers calls for them, the
                most useful first. Those that are paid for or in flight are passed over. One that
                raises just fails, unless a group has asked for it by then.
        """
        self._check_may_call()
        self._pay_any([self._calls(group) for group in groups], optional)

    def dismiss_calls(self) -> None:
        """Let the answer stand: calls now in flight are saved, but used only if asked for."""
        if self._stream is not None:
            self._stream.dismiss()

    def await_calls(self, stop: Stop) -> None:
        """Record the needed calls that are in flight, though `stop` has ended the run."""
        if self._stream is not None:
            self._stream.drain(stop)

    def cancel_calls(self) -> None:
        """Save the values that have arrived, and cancel the calls that are still in flight."""
        if self._stream is not None and len(self._stream):
            self._stream.abandon()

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

    def finish(self) -> None:
        """Evaluate the best point whole, with the calls that were reserved for it."""
        self._finishing = True
        self.dismiss_calls()
        self.values(self.best.x)

    def halt(self, stop: Stop) -> None:
        """End the run at its next check. Another thread may call this."""
        self._halt = stop

    def preview(self) -> Self:
        """A copy to read while the run is paused, with every call that has ended recorded."""
        other = self._copy()
        for call, outcome in () if self._batch is None else self._batch.unrecorded():
            other._count(call)
            other._record(call, outcome)
        return other

    def close(self) -> None:
        with ExitStack() as stack:
            for resource in (self._cache, self._journal, self._pool):
                if resource is not None:
                    stack.callback(resource.close)

    def _learn_from_journals(self, *own: Source) -> None:
        journals, paths = KnownJournals(self.problem), self.rules.known
        others = [((entry, False) for entry in journals.entries(path)) for path in paths]
        self._learn([*others, *own], keeps_errors=self.rules.on_error == "skip")
        self.notes = journals.account() if paths else []

    def _take_up(self, trail: Trail, turns: Turns) -> None:
        """Begin as an asynchronous study did, with the calls that it had handed out in flight."""
        trail.go_to(turns.stage, turns.inherited)
        own = [call for call in turns.under_way if trail.owns(call.origin)]
        self._declared = self._declared.through([call.x for call in own])
        self._inherit(trail)
        problem, calls = self.problem, []
        for index, given, _ in own:
            x, black_box = problem.transform.searched_point(given), problem.black_boxes[index]
            if problem.region.contains(x) and black_box.key(x) == black_box.user_key(given):
                calls.append(Call(x, index, black_box.key(x)))
        assert self._stream is not None
        self._stream.adopt(calls)

    def _inherit(self, trail: Trail) -> None:
        """Forget what has been recorded, and learn from the calls before the trail's stage."""
        transform = self.problem.transform
        self._cache.close()
        RunRecord.__init__(self, self._declared)
        self._learn_from_journals(trail.inheritance())
        self.replayed = self.nfev
        counted = "" if self.nfev == trail.inherited else f" (nfev counts {self.nfev} of them)"
        if not self.is_asynchronous:
            self.notes.append(
                "The solver left the path in its journal, as it may with another processor, "
                f"release or setting, and went on from the {trail.inherited} calls saved by then"
                f"{counted}."
            )
        elif trail.inherited:
            self.notes.append(f"The run went on from {trail.inherited} saved calls{counted}.")
        if self.problem.transform is not transform and self._pool and self.rules.pool is None:
            # Workers hold the black boxes, and with them the map from logarithms.
            self._pool.close()
            self._open_pool()

    def _open_pool(self) -> None:
        pool = self._pool = self.rules.open_pool(self.problem.black_boxes)
        self._stream = Stream(pool, self) if pool and self.rules.is_asynchronous else None

    def _calls(self, requests: Sequence[Request]) -> list[Call]:
        black_boxes = self.problem.black_boxes
        return [
            Call(x, index, black_boxes[index].key(x), isinstance(request, Tentative))
            for request, (x, index) in zip(requests, self._inside(requests), strict=True)
        ]

    def _unpaid(self, calls: Iterable[Call]) -> list[Call]:
        fresh: dict[tuple[int, bytes], Call] = {}
        for call in calls:
            is_admitted = self.problem.black_boxes[call.black_box].admits(call.x)
            if is_admitted and not self._cache.has(call.black_box, call.key):
                fresh.setdefault((call.black_box, call.key), call)
        return list(fresh.values())

    def _affordable(self, calls: Sequence[Call], spent: int = 0) -> int:
        left = self.rules.budget - self.nfev - spent
        return count_affordable(calls, left, self.best.x, self.problem.black_boxes, self._cache)

    def _pay_batch(self, asked: list[Call]) -> None:
        calls = self._unpaid(asked)
        affordable = self._affordable(calls)
        if self.trail is not None and not self._finishing:
            self.trail.check(calls, affordable, self.rules.budget - self.nfev, self._cache)
        self._perform(calls[:affordable])
        self._offer_completed(asked)
        if affordable < len(calls):
            raise Stop(Status.BUDGET)

    def _pay_any(
        self, groups: list[list[Call]], optional: Callable[[int], Sequence[Request]]
    ) -> None:
        assert self._stream is not None
        self._latest = None
        self._stream.wait_for_any(groups, lambda free: self._calls(optional(free)))
        self._offer_completed(call for group in groups if not self._unpaid(group) for call in group)

    def _inside(self, requests: Sequence[Request]) -> list[Request]:
        """Project any point that lies outside the region. Solvers should ask for none."""
        region = self.problem.region
        checked: dict[int, Array] = {}
        for x, _ in requests:
            if id(x) not in checked:
                if not np.isfinite(x).all():
                    raise Stop(Status.FAILED, "The solver asked for a point that is not finite.")
                checked[id(x)] = x if region.contains(x) else region.project(x)
        own = self.problem.own  # such a region may differ from the problem's by rounding
        return [
            (x if index in own and own[index][0].contains(x) else checked[id(x)], index)
            for x, index in requests
        ]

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
            self._check_ending(call, outcome)

    def _admit(self, call: Call) -> Outcome | None:
        self._check_may_call()
        # An asynchronous study is told its saved calls again, in their turns.
        journal = (self.rules.told or self._journal) if self.rules.turns is None else None
        outcome = None if journal is None else journal.recall(call)
        # An error that would end the run is tried again, as its cause may have been fixed.
        if outcome is None or self._is_fatal(call, outcome):
            return None
        self.replayed += 1
        return outcome

    def _save(self, call: Call, outcome: Outcome) -> None:
        if self._pool is not None and self.rules.pool is None:
            self.load.add(outcome.seconds, self.elapsed, self.width)
        self._check_shapes(call.black_box, outcome)
        if self._journal is None or outcome.is_malformed or outcome.is_interrupted:
            return
        x = self.problem.transform.user_point(call.x)
        try:
            self._journal.append(call.black_box, x, outcome, self.origin)
        except OSError as error:
            cause = f"The journal {self._journal.path} cannot be written: {error}."
            self._halt = Stop(Status.FAILED, f"{cause} Free some space, and run again to go on.")

    def _offer_completed(self, asked: Iterable[Call]) -> None:
        """Black boxes with `inputs` can complete a point with values paid for at others."""
        if not self._shares_values or self.problem.keep == 1:
            return
        left = self.rules.budget - self.nfev - len(self._stream or ())
        for x in {id(call.x): call.x for call in asked}.values():
            bound = self.problem.objective.value(self.known_values(x))
            if (
                bound < self.best.fun
                and len(unpaid(x, self.problem.black_boxes, self._cache)) <= left
            ):
                self.best.offer(x, bound, self.nfev)
        self._check_target()

    def _is_fatal(self, call: Call, outcome: Outcome) -> bool:
        is_skipped = self.rules.on_error == "skip" or call.is_tentative
        return outcome.output is None and (outcome.is_malformed or not is_skipped)

    def _check_ending(self, call: Call, outcome: Outcome) -> None:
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
        target, fun = self.rules.target, self.best.fun + self.best.margin
        is_reached = target is not None and fun <= target and fun < math.inf
        if is_reached and not self._finishing:
            raise Stop(Status.TARGET)
