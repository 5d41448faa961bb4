"""Running one batch of calls on a pool, so that the order in which they end does not matter."""

from collections.abc import Sequence
from typing import Protocol

from lovomodel._evaluation.call import Call, Outcome
from lovomodel._problem.status import Stop

# On Windows, Ctrl-C does not end a wait that has no time-out, so pools wake this often.
WAKE_SECONDS = 0.2


class Pool(Protocol):
    """Somewhere to run `width` calls at once. A ticket is a call's position in its batch."""

    width: int

    def start(self, ticket: int, call: Call) -> None: ...

    def collect(self, wait: bool) -> dict[int, Outcome]:
        """Calls that have ended, by ticket. Even with `wait` there may be none."""

    def abandon(self) -> list[int]:
        """Give up the calls in flight, and return the tickets of those that had begun."""

    def close(self) -> None: ...


class CallSteps(Protocol):
    """What the evaluator does before and after each call."""

    def _admit(self, call: Call) -> Outcome | None:
        """Raise `Stop` if no call may start. Return the journal's outcome, if it has one."""

    def _save(self, call: Call, outcome: Outcome) -> None: ...

    def _count(self, call: Call) -> None: ...

    def _record(self, call: Call, outcome: Outcome) -> None: ...

    def _is_fatal(self, call: Call, outcome: Outcome) -> bool: ...

    def _check_ending(self, call: Call, outcome: Outcome) -> None:
        """Raise whatever ends the run after this call."""


class Batch:
    """Saves each call as it ends, and records them in the order of the request.

    Whatever ends the run, the calls in flight are paid for, so they are awaited and recorded.
    Only Ctrl-C abandons them.

    Args:
        in_step: Start no call more than `width` past the last one recorded. A run that a target
            or callback ends has then made the same calls, however long each took.
    """

    def __init__(self, calls: Sequence[Call], pool: Pool, steps: CallSteps, in_step: bool) -> None:
        self._calls, self._pool, self._steps, self._in_step = calls, pool, steps, in_step
        self._started = self._recorded = self._running = 0
        self._ended: dict[int, Outcome] = {}
        self._has_fatal = False
        self._ending: Stop | Exception | None = None

    def run(self) -> None:
        try:
            while self._may_start() or self._recorded < self._started:
                self._advance()
        except BaseException:
            self._abandon()
            raise
        if self._ending is not None:
            raise self._ending

    def unrecorded(self) -> list[tuple[Call, Outcome]]:
        """The calls that have ended ahead of an earlier one."""
        return [(self._calls[ticket], self._ended[ticket]) for ticket in sorted(self._ended)]

    def _advance(self) -> None:
        is_next_ready = self._recorded in self._ended
        if self._may_start() and (self._in_step or not is_next_ready):
            self._start_next()
        elif is_next_ready:
            self._record_next()
        else:
            self._collect(wait=True)

    def _may_start(self) -> bool:
        if self._ending is not None or self._has_fatal or self._started == len(self._calls):
            return False
        load = self._started - self._recorded if self._in_step else self._running
        return load < self._pool.width

    def _start_next(self) -> None:
        call = self._calls[self._started]
        try:
            replayed = self._steps._admit(call)
            if replayed is None:
                self._pool.start(self._started, call)
                self._running += 1
            else:
                self._ended[self._started] = replayed
            self._started += 1
        except (Stop, Exception) as ending:
            self._end(ending)

    def _collect(self, wait: bool) -> None:
        ended = self._pool.collect(wait)
        self._ended.update(ended)
        self._running -= len(ended)
        for ticket, outcome in ended.items():
            self._steps._save(self._calls[ticket], outcome)
            self._has_fatal |= self._steps._is_fatal(self._calls[ticket], outcome)
        if any(outcome.is_interrupted for outcome in ended.values()):
            raise KeyboardInterrupt

    def _record_next(self) -> None:
        call, outcome = self._calls[self._recorded], self._ended.pop(self._recorded)
        self._recorded += 1
        self._steps._count(call)
        self._steps._record(call, outcome)
        try:
            self._steps._check_ending(call, outcome)
        except (Stop, Exception) as ending:
            self._end(ending)

    def _end(self, ending: Stop | Exception) -> None:
        # The first reason stands, but a stop must not hide an error.
        hides_error = isinstance(self._ending, Stop) and isinstance(ending, Exception)
        if self._ending is None or hides_error:
            self._ending = ending

    def _abandon(self) -> None:
        try:
            self._collect(wait=False)
        finally:
            for ticket in sorted({*self._ended, *self._pool.abandon()}):
                self._steps._count(self._calls[ticket])
                outcome = self._ended.get(ticket)
                if outcome is not None and not outcome.is_interrupted:
                    self._steps._record(self._calls[ticket], outcome)
