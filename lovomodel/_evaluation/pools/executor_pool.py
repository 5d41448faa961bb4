"""Calls on the user's `concurrent.futures` executor, which stays theirs to shut down."""

import os
import uuid
from collections.abc import Sequence
from concurrent import futures
from contextlib import suppress
from functools import cached_property
from threading import Event
from typing import Any

from lovomodel._arrays import Array
from lovomodel._errors import UsageError
from lovomodel._evaluation.call import Call, Outcome, attempt, pack_boxes, unpack_boxes
from lovomodel._evaluation.flight import WAKE_SECONDS
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.status import Status, Stop

# A scheduler answers in milliseconds. One that is busy for this long is asked again later.
_ANSWER_SECONDS = 5.0


class _SharedBlackBox:
    """A black box on its way to a worker. Threads share it; processes get it by cloudpickle."""

    def __init__(self, black_box: BlackBox, abandoned: Event) -> None:
        self._box, self._abandoned = black_box, abandoned

    def call(self, x: Array) -> Outcome:
        return attempt(self._box, x, self._abandoned)

    @cached_property
    def _packed(self) -> bytes:
        return pack_boxes([self._box])

    def __reduce__(self) -> tuple[Any, ...]:
        return _PackedBlackBox, (self._packed,)


class _PackedBlackBox:
    """Unpacked inside the call, where an error reaches the user and does not break the pool."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def call(self, x: Array) -> Outcome:
        return attempt(unpack_boxes(self._packed)[0], x, Event())


def call_black_box(black_box: _SharedBlackBox | _PackedBlackBox, x: Array, run: str) -> Outcome:
    """`run` keeps Dask from answering with what another run left in its memory."""
    return black_box.call(x)


class ExecutorPool:
    """Keeps at most `width` calls in the executor at once. By default that follows its size."""

    def __init__(self, black_boxes: Sequence[BlackBox], executor: Any, width: int | None) -> None:
        self._client = getattr(executor, "_client", executor)
        if self._is_closed():
            raise UsageError("The Dask client is closed. Pass one that is running.")
        self._follows_cluster = width is None and hasattr(self._client, "nthreads")
        # `Executor` has no public way to ask.
        self.width = width or int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
        self._count_threads()
        is_dask_client = hasattr(executor, "get_executor")
        self._executor = executor.get_executor(pure=False) if is_dask_client else executor
        # Dask reports a call as cancelled even when it is running.
        self._trusts_cancel = not type(self._executor).__module__.startswith("distributed")
        self._abandoned = Event()
        self._black_boxes = black_boxes
        self._shared = [_SharedBlackBox(black_box, self._abandoned) for black_box in black_boxes]
        self._run = uuid.uuid4().hex
        self._running: dict[futures.Future[Outcome], tuple[int, str]] = {}

    def start(self, ticket: int, call: Call) -> None:
        black_box = self._shared[call.black_box]
        try:
            future = self._executor.submit(call_black_box, black_box, call.x.copy(), self._run)
        except Exception as error:  # Shut down, broken or closed; Dask has errors of its own.
            if not isinstance(error, RuntimeError | OSError) and not self._is_closed():
                raise
            raise _refusal(f"{type(error).__name__}: {error}") from error
        self._running[future] = (ticket, self._black_boxes[call.black_box].name)

    def collect(self, wait: bool) -> dict[int, Outcome]:
        if wait:
            futures.wait(self._running, WAKE_SECONDS, futures.FIRST_COMPLETED)
            self._count_threads()
        done = [future for future in self._running if future.done()]
        outcomes = {future: _outcome(future, self._running[future][1]) for future in done}
        if self._is_closed():
            # Its calls may never end, and their loss is no fault of a black box.
            outcomes = {future: given for future, given in outcomes.items() if not given.is_lost}
            if wait and not outcomes:
                raise _refusal("the Dask client is closed")
        return {self._running.pop(future)[0]: outcome for future, outcome in outcomes.items()}

    def abandon(self) -> list[int]:
        self._abandoned.set()
        running, self._running = self._running, {}
        if self._is_closed():
            return [ticket for ticket, _ in running.values()]
        unbegun = [future for future in running if future.cancel() and self._trusts_cancel]
        return [ticket for future, (ticket, _) in running.items() if future not in unbegun]

    def close(self) -> None:
        self.abandon()

    def _count_threads(self) -> None:
        """A batch queue adds workers to a Dask cluster, and takes them away, during the run."""
        if self._follows_cluster and not self._is_closed():
            # If the scheduler is gone, the calls themselves say so.
            with suppress(OSError, RuntimeError, futures.CancelledError):
                threads = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
                self.width = max(1, sum(threads.values()))

    def _is_closed(self) -> bool:
        return getattr(self._client, "status", None) in ("closing", "closed")


def _refusal(cause: str) -> Stop:
    return Stop(
        Status.FAILED,
        f"The executor takes no more calls ({cause}). Go on with a new one; "
        "workers=N alone and Dask both replace a worker that dies.",
    )


def _outcome(future: futures.Future[Outcome], name: str) -> Outcome:
    error = futures.CancelledError("cancelled") if future.cancelled() else future.exception()
    if error is None:
        return future.result()
    if isinstance(error, UsageError):
        raise error
    cause = f"the worker that ran {name!r} was lost ({type(error).__name__}: {error})"
    return Outcome(cause=cause, error=error, is_lost=True)
