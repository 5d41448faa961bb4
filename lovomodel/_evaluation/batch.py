"""Running one batch of calls on a pool, so that the order in which they end does not matter."""

from collections.abc import Sequence

from lovomodel._evaluation.call import Call
from lovomodel._evaluation.flight import CallSteps, Flight, Pool


class Batch(Flight):
    """Records its calls in the order of the request.

    Whatever ends the run, the calls in flight are paid for, so they are awaited and recorded.
    Only Ctrl-C abandons them.

    Args:
        in_step: Start no call more than `width` past the last one recorded. A run that a target
            or callback ends has then made the same calls, however long each took.
    """

    def __init__(self, calls: Sequence[Call], pool: Pool, steps: CallSteps, in_step: bool) -> None:
        super().__init__(pool, steps)
        self._request, self._in_step = calls, in_step
        self._has_fatal = False

    def run(self) -> None:
        try:
            while self._may_start() or self._calls:
                self._advance()
        except BaseException:
            self.abandon()
            raise
        self._raise_ending()

    def _advance(self) -> None:
        oldest = self._started - len(self._calls)
        is_next_ready = oldest in self._ended
        if self._may_start() and (self._in_step or not is_next_ready):
            self._start(self._request[self._started])
        elif is_next_ready:
            self._record(oldest)
        else:
            for ticket, outcome in self._collect(wait=True).items():
                self._has_fatal |= self._steps._is_fatal(self._calls[ticket], outcome)

    def _may_start(self) -> bool:
        if self._ending is not None or self._has_fatal or self._started == len(self._request):
            return False
        return (len(self._calls) if self._in_step else self._running) < self._pool.width
