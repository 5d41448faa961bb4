"""A pool that runs nothing: its calls wait until another thread gives their outcomes."""

from threading import Condition

from lovomodel._evaluation.call import Call, Outcome
from lovomodel._evaluation.flight import WAKE_SECONDS
from lovomodel._problem.status import Stop


class WaitingPool:
    """The run and its caller take turns, so that neither sees the other's work half done.

    The run moves only while the caller is in `waiting`. Which calls wait then follows from the
    outcomes given so far, and not from their timing; nor, unless it is asynchronous, their order.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self._turn = Condition()
        self._calls: dict[int, Call] = {}
        self._outcomes: dict[tuple[int, bytes], Outcome] = {}
        self._stop: Stop | None = None
        self.is_paused = self._is_closed = False

    def waiting(self) -> list[Call]:
        """Let the run go on until it lacks an outcome. There are no calls once it has ended."""
        with self._turn:
            if self._outcomes or self._stop is not None:
                self.is_paused = False
                self._turn.notify_all()
            while not (self.is_paused or self._is_closed):
                self._turn.wait(WAKE_SECONDS)
            return [] if self._is_closed else list(self._calls.values())

    def awaits(self, black_box: int, key: bytes) -> bool:
        with self._turn:
            return any((c.black_box, c.key) == (black_box, key) for c in self._calls.values())

    def give(self, black_box: int, key: bytes, outcome: Outcome) -> None:
        """The outcome of a call that waits."""
        with self._turn:
            self._outcomes[black_box, key] = outcome

    def refuse(self, stop: Stop) -> None:
        """End the run with `stop` where it would next have waited."""
        with self._turn:
            self._stop, self.is_paused = stop, False
            self._turn.notify_all()

    def start(self, ticket: int, call: Call) -> None:
        with self._turn:
            self._calls[ticket] = call

    def collect(self, wait: bool) -> dict[int, Outcome]:
        with self._turn:
            while not (ended := self._take_ended()) and wait:
                if self._stop is not None:
                    raise self._stop
                self.is_paused = True
                self._turn.notify_all()
                self._turn.wait_for(lambda: not self.is_paused)
            return ended

    def abandon(self) -> list[int]:
        """A call that has no outcome has cost the run nothing."""
        with self._turn:
            self._calls.clear()
        return []

    def close(self) -> None:
        with self._turn:
            self._is_closed = True
            self._turn.notify_all()

    def _take_ended(self) -> dict[int, Outcome]:
        tickets = {(call.black_box, call.key): ticket for ticket, call in self._calls.items()}
        given = [key for key in self._outcomes if key in tickets]
        ended = {tickets[key]: self._outcomes.pop(key) for key in given}
        for ticket in ended:
            del self._calls[ticket]
        return ended
