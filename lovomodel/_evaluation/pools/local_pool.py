"""The worker processes of `workers=N`.

Each has its own pipe. In a `concurrent.futures` pool, one dead worker loses every call in flight.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import connection
from multiprocessing.process import BaseProcess

from lovomodel._errors import UsageError
from lovomodel._evaluation.call import Call, Outcome, pack_boxes
from lovomodel._evaluation.flight import WAKE_SECONDS
from lovomodel._evaluation.pools.worker import GRACE_SECONDS, signals_held, start_worker
from lovomodel._evaluation.processes import describe_exit, family, kill_all
from lovomodel._problem.black_box import BlackBox


@dataclass(eq=False)
class _Worker:
    process: BaseProcess
    pipe: connection.Connection
    is_ready: bool = False
    ticket: int | None = None
    box_name: str = ""


class LocalPool:
    """Starts its workers at the first call, and replaces any that dies."""

    def __init__(self, black_boxes: Sequence[BlackBox], width: int) -> None:
        self.width = width
        self._black_boxes = black_boxes
        self._packed = pack_boxes(black_boxes)
        self._workers: list[_Worker] = []

    def start(self, ticket: int, call: Call) -> None:
        worker = self._idle_worker()
        worker.ticket, worker.box_name = ticket, self._black_boxes[call.black_box].name
        with suppress(OSError):  # it has just died, as `collect` will find
            worker.pipe.send((call.black_box, call.x))

    def collect(self, wait: bool) -> dict[int, Outcome]:
        busy = {w.ticket: w for w in self._workers if w.ticket is not None and w.is_ready}
        # A dead worker's children can hold its pipe open, so the pipe alone does not show its end.
        ready = connection.wait([w.pipe for w in busy.values()], WAKE_SECONDS if wait else 0)
        return {
            ticket: self._receive(worker)
            for ticket, worker in busy.items()
            if worker.pipe in ready or not worker.process.is_alive()
        }

    def abandon(self) -> list[int]:
        tickets = [worker.ticket for worker in self._workers if worker.ticket is not None]
        self.close()
        return tickets

    def close(self) -> None:
        self._end_workers(self._workers)

    def _idle_worker(self) -> _Worker:
        self._end_workers(
            [w for w in self._workers if w.ticket is None and not w.process.is_alive()]
        )
        while len(self._workers) < self.width:
            with signals_held():
                self._workers.append(_Worker(*start_worker(self._packed)))
        idle = [worker for worker in self._workers if worker.ticket is None]
        worker = max(idle, key=lambda worker: worker.is_ready)
        if not worker.is_ready:
            try:
                error = worker.pipe.recv()
            except (EOFError, OSError):
                error = UsageError("A worker process died as it started; try without workers.")
            if error is not None:
                raise error
            worker.is_ready = True
        return worker

    def _receive(self, worker: _Worker) -> Outcome:
        worker.is_ready = False  # until the whole message is read
        with suppress(EOFError, OSError):
            if worker.pipe.poll():
                outcome: Outcome = worker.pipe.recv()
                worker.ticket, worker.is_ready = None, True
                return outcome
        worker.process.join(GRACE_SECONDS)
        how = describe_exit(worker.process.exitcode)
        self._end_workers([worker])
        return Outcome(cause=f"the worker that ran {worker.box_name!r} died ({how})", is_lost=True)

    def _end_workers(self, workers: list[_Worker]) -> None:
        if not workers:
            return
        living = [worker for worker in workers if worker.process.is_alive()]
        trees = [member for w in living if w.process.pid for member in family(w.process.pid)]
        try:
            for worker in living:
                _ask_to_end(worker)
            deadline = time.monotonic() + GRACE_SECONDS
            for worker in living:
                worker.process.join(max(0.0, deadline - time.monotonic()))
        finally:
            kill_all(trees)
            for worker in workers:
                worker.process.join()
                worker.pipe.close()
            self._workers = [worker for worker in self._workers if worker not in workers]


def _ask_to_end(worker: _Worker) -> None:
    if worker.is_ready and worker.ticket is None:
        with suppress(OSError):
            worker.pipe.send(None)
    else:
        worker.process.terminate()
