"""The calls of an asynchronous run, which stay in flight from one request to the next."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from lovomodel._evaluation.call import Call
from lovomodel._evaluation.flight import CallSteps, Flight, Pool
from lovomodel._problem.status import Status, Stop


class StreamSteps(CallSteps, Protocol):
    """What a stream also needs to know from the evaluator."""

    def _unpaid(self, calls: Iterable[Call]) -> list[Call]:
        """Those that have yet to be recorded, each once."""

    def _affordable(self, calls: Sequence[Call], spent: int = 0) -> int:
        """How many of them the budget allows, if so many calls are spent but not yet counted."""


class Stream(Flight):
    """Records each call as it ends, and gives a free worker a needed call or else an optional one.

    Whatever ends the run is raised at once, and the other calls stay in flight until `abandon`.
    """

    _steps: StreamSteps

    def __init__(self, pool: Pool, steps: StreamSteps) -> None:
        super().__init__(pool, steps)
        # The tickets of the calls that no group has needed, and of those not to be recorded.
        self._optional: set[int] = set()
        self._dismissed: set[int] = set()

    def wait_for_any(
        self, groups: Sequence[Sequence[Call]], optional: Callable[[int], Sequence[Call]]
    ) -> None:
        """Return once every call of some group is recorded."""
        self._claim(call for group in groups for call in group)
        self._collect(wait=False)
        while True:
            self._record_ended()
            self._raise_ending()
            groups = [self._steps._unpaid(group) for group in groups]
            if not (groups and all(groups)):
                return
            needed = [call for group in groups for call in group]
            if self._start_new(needed, self._free) and (free := self._free) > 0:
                self._start_optional(optional(free), free)
            if self._ending is None and not any(map(self._is_wanted, self._ended)):
                self._wait(needed)

    def adopt(self, calls: Sequence[Call]) -> None:
        """Take calls that are under way for optional ones, whether or not workers are free."""
        self._start_optional(calls, room=len(calls))
        self._raise_ending()

    def dismiss(self) -> None:
        """The calls now in flight will be saved and counted, but recorded only if asked for."""
        self._dismissed = set(self._calls)

    def drain(self, stop: Stop) -> None:
        """Await the needed calls, and raise `stop` or an error among them."""
        self._end(stop)
        while self._calls.keys() - self._optional - self._dismissed:
            self._collect(wait=not any(map(self._is_wanted, self._ended)))
            self._record_ended()
        self._raise_ending()

    @property
    def _free(self) -> int:
        return self._pool.width - self._running

    def _is_wanted(self, ticket: int) -> bool:
        return ticket not in self._dismissed

    def _tickets(self) -> dict[tuple[int, bytes], int]:
        return {(call.black_box, call.key): ticket for ticket, call in self._calls.items()}

    def _claim(self, needed: Iterable[Call]) -> None:
        """A call in flight that is now needed counts as if it had been started so."""
        tickets = self._tickets()
        for call in needed:
            ticket = tickets.get((call.black_box, call.key))
            if ticket is not None and (ticket in self._optional or ticket in self._dismissed):
                self._calls[ticket] = call
                self._optional.discard(ticket)
                self._dismissed.discard(ticket)

    def _start_new(self, calls: Iterable[Call], room: int) -> bool:
        """Start those not in flight, as room and budget allow. Returns whether that was all."""
        tickets = self._tickets()
        new = [c for c in self._steps._unpaid(calls) if (c.black_box, c.key) not in tickets]
        first, next_ = self._started, new[: max(0, room)]
        for call in next_[: self._affordable(next_)]:
            if self._ending is None:
                self._start(call)
        return self._started - first == len(new)

    def _affordable(self, new: Sequence[Call]) -> int:
        """A call in flight needs a reserve, as it may give the best point, unless dismissed."""
        wanted = [call for ticket, call in self._calls.items() if self._is_wanted(ticket)]
        count = self._steps._affordable([*wanted, *new], len(self._calls) - len(wanted))
        return max(0, count - len(wanted))

    def _start_optional(self, calls: Sequence[Call], room: int) -> None:
        first = self._started
        self._start_new((call._replace(is_tentative=True) for call in calls), room)
        self._optional.update(range(first, self._started))

    def _wait(self, needed: Sequence[Call]) -> None:
        """Until a call ends, or the pool changes its size."""
        tickets, width = self._tickets(), self._pool.width
        is_under_way = any((call.black_box, call.key) in tickets for call in needed)
        if not (is_under_way or self._affordable(needed[:1])):
            raise Stop(Status.BUDGET)
        while not self._collect(wait=True) and self._pool.width == width:
            pass

    def _record_ended(self) -> None:
        for ticket in list(filter(self._is_wanted, self._ended)):
            self._optional.discard(ticket)
            self._record(ticket)
