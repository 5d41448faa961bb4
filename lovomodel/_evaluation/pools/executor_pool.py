"""Calls on the user's `concurrent.futures` executor, which stays theirs to shut down."""

import os
import uuid
from collections.abc import Sequence
from concurrent import futures
from functools import cached_property
from threading import Event
from typing import Any

from lovomodel._arrays import Array
from lovomodel._errors import UsageError
from lovomodel._evaluation.call import Call, Outcome, attempt, pack_boxes, unpack_boxes
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.status import Status, Stop

# On Windows, Ctrl-C does not end a wait that has no time-out.
_WAKE_SECONDS = 0.2


class _Parcel:
    """A black box on its way to a worker. Threads share it; processes get it by cloudpickle."""

    def __init__(self, black_box: BlackBox, abandoned: Event) -> None:
        self._box, self._abandoned = black_box, abandoned

    def call(self, x: Array) -> Outcome:
        return attempt(self._box, x, self._abandoned)

    @cached_property
    def _packed(self) -> bytes:
        return pack_boxes([self._box])

    def __reduce__(self) -> tuple[Any, ...]:
        return _SentParcel, (self._packed,)


class _SentParcel:
    """Unpacked inside the call, where an error reaches the user and does not break the pool."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def call(self, x: Array) -> Outcome:
        return attempt(unpack_boxes(self._packed)[0], x, Event())


def call_black_box(parcel: _Parcel | _SentParcel, x: Array, run: str) -> Outcome:
    """`run` keeps Dask from answering with what another run left in its memory."""
    return parcel.call(x)


class ExecutorPool:
    """Keeps at most `width` calls in the executor at once."""

    def __init__(self, black_boxes: Sequence[BlackBox], executor: Any, width: int | None) -> None:
        self.width = width or _natural_width(executor)
        is_dask_client = hasattr(executor, "get_executor")
        self._executor = executor.get_executor(pure=False) if is_dask_client else executor
        # Dask reports a call as cancelled even when it is running.
        self._cancels_truly = not type(self._executor).__module__.startswith("distributed")
        self._abandoned = Event()
        self._black_boxes = black_boxes
        self._parcels = [_Parcel(black_box, self._abandoned) for black_box in black_boxes]
        self._run = uuid.uuid4().hex
        self._running: dict[futures.Future[Outcome], tuple[int, str]] = {}

    def start(self, ticket: int, call: Call) -> None:
        parcel = self._parcels[call.black_box]
        try:
            future = self._executor.submit(call_black_box, parcel, call.x.copy(), self._run)
        except RuntimeError as error:  # shut down or broken
            raise Stop(
                Status.FAILED,
                f"The executor takes no more calls ({type(error).__name__}: {error}). Go on with "
                "a new one; workers=N alone and Dask both replace a worker that dies.",
            ) from error
        self._running[future] = (ticket, self._black_boxes[call.black_box].name)

    def collect(self, wait: bool) -> dict[int, Outcome]:
        if wait:
            futures.wait(self._running, _WAKE_SECONDS, futures.FIRST_COMPLETED)
        ended = {}
        for future in [future for future in self._running if future.done()]:
            ticket, name = self._running.pop(future)
            ended[ticket] = _outcome(future, name)
        return ended

    def abandon(self) -> list[int]:
        self._abandoned.set()
        running, self._running = self._running, {}
        unbegun = [future for future in running if future.cancel() and self._cancels_truly]
        return [ticket for future, (ticket, _) in running.items() if future not in unbegun]

    def close(self) -> None:
        self.abandon()


def _outcome(future: futures.Future[Outcome], name: str) -> Outcome:
    error = futures.CancelledError("cancelled") if future.cancelled() else future.exception()
    if error is None:
        return future.result()
    if isinstance(error, UsageError):
        raise error
    cause = f"the worker that ran {name!r} was lost ({type(error).__name__}: {error})"
    return Outcome(cause=cause, error=error, is_lost=True)


def _natural_width(executor: Any) -> int:
    # `Executor` has no public way to ask.
    client = getattr(executor, "_client", executor)
    if hasattr(client, "nthreads"):
        return max(1, int(sum(client.nthreads().values())))
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)
