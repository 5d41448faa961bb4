"""The calls that have been started on a pool, and are not yet recorded."""

from typing import Protocol

from lovomodel._evaluation.call import Call, Outcome
from lovomodel._problem.status import Stop

# On Windows, Ctrl-C does not end a wait that has no time-out, so pools wake this often.
WAKE_SECONDS = 0.2


class Pool(Protocol):
    """Somewhere to run `width` calls at once. A ticket names a call while it is in flight."""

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


class Flight:
    """Saves each call as it ends. A subclass says when calls start, and when they are recorded."""

    def __init__(self, pool: Pool, steps: CallSteps) -> None:
        self._pool, self._steps = pool, steps
        self._calls: dict[int, Call] = {}
        self._ended: dict[int, Outcome] = {}
        self._started = 0
        self._ending: Stop | Exception | None = None

    def __len__(self) -> int:
        return len(self._calls)

    def unrecorded(self) -> list[tuple[Call, Outcome]]:
        """The calls that have ended, and wait for their turn."""
        tickets = filter(self._is_wanted, sorted(self._ended))
        return [(self._calls[ticket], self._ended[ticket]) for ticket in tickets]

    def abandon(self) -> None:
        """Save the calls that have ended, and cancel the rest. All that had begun are counted."""
        try:
            self._collect(wait=False)
        finally:
            calls, ended = self._calls, self._ended
            self._calls, self._ended = {}, {}
            for ticket in sorted({*ended, *self._pool.abandon()} & calls.keys()):
                self._steps._count(calls[ticket])
                outcome = ended.get(ticket)
                if outcome is not None and not outcome.is_interrupted and self._is_wanted(ticket):
                    self._steps._record(calls[ticket], outcome)

    @property
    def _running(self) -> int:
        return len(self._calls) - len(self._ended)

    def _is_wanted(self, ticket: int) -> bool:
        return True

    def _start(self, call: Call) -> None:
        ticket = self._started
        try:
            replayed = self._steps._admit(call)
            self._calls[ticket] = call
            if replayed is None:
                self._pool.start(ticket, call)
            else:
                self._ended[ticket] = replayed
            self._started += 1
        except (Stop, Exception) as ending:
            self._calls.pop(ticket, None)
            self._end(ending)

    def _collect(self, wait: bool) -> dict[int, Outcome]:
        ended = self._pool.collect(wait)
        self._ended.update(ended)
        for ticket, outcome in ended.items():
            self._steps._save(self._calls[ticket], outcome)
        if any(outcome.is_interrupted for outcome in ended.values()):
            raise KeyboardInterrupt
        return ended

    def _record(self, ticket: int) -> None:
        call, outcome = self._calls.pop(ticket), self._ended.pop(ticket)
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

    def _raise_ending(self) -> None:
        ending, self._ending = self._ending, None
        if ending is not None:
            raise ending
