"""One call of a black box and its outcome, wherever it runs."""

import pickle
import time
import traceback
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import BlackBoxError, UsageError
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.named_outputs import Named

# Inside a black box, the event that is set once its run no longer waits for it. Else `None`.
ENCLOSING_CALL: ContextVar[Event | None] = ContextVar("enclosing_call", default=None)

# A point, and the index of the black box to call there.
Request = tuple[Array, int]


class Tentative(tuple[Array, int]):
    """A request that the run can do without, such as a probe. If it raises, it just fails."""


class Call(NamedTuple):
    """A black box at a searched point. `key` is the point as its cache and journal know it."""

    x: Array
    black_box: int
    key: bytes
    is_tentative: bool = False


@dataclass(slots=True)
class Outcome:
    """What a call gave.

    Attributes:
        output: `None` if the call gave nothing.
        cause: Why it gave nothing, in words.
        error: The exception behind that, if there is one.
        is_malformed: The value had the wrong type or shape, which always ends the run.
        is_lost: The worker died, which may be no fault of the black box.
        named: All its outputs by name, in the user's sign, if it gave a mapping.
        seconds: How long it took where it ran, if that is known.
    """

    output: Array | None = None
    cause: str = ""
    error: BaseException | None = None
    is_malformed: bool = False
    is_lost: bool = False
    named: Named | None = None
    seconds: float = field(default=0.0, compare=False)

    @property
    def has_value(self) -> bool:
        return self.output is not None and bool(np.isfinite(self.output).any())

    @property
    def is_interrupted(self) -> bool:
        return isinstance(self.error, KeyboardInterrupt)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = (
            self.output,
            self.cause,
            self.is_malformed,
            self.is_lost,
            self.named,
            self.seconds,
        )
        return _receive, (*fields, None if self.error is None else _pack_error(self.error))


def attempt(black_box: BlackBox, x: Array, abandoned: Event) -> Outcome:
    """Call the black box on a copy of x."""
    token, began = ENCLOSING_CALL.set(abandoned), time.perf_counter()
    try:
        returned = black_box.function(x.copy())
    except Exception as error:
        verb = "failed" if type(error) is BlackBoxError else f"raised {type(error).__name__}"
        cause = f"{black_box.name!r} {verb}: {error}"
        return Outcome(cause=cause, error=error, seconds=time.perf_counter() - began)
    finally:
        ENCLOSING_CALL.reset(token)
    outcome = outcome_of(black_box, returned)
    outcome.seconds = time.perf_counter() - began
    return outcome


def outcome_of(black_box: BlackBox, returned: object) -> Outcome:
    """Read what its function returned."""
    named = black_box.named(returned)
    try:
        return Outcome(black_box.read(returned if named is None else named), named=named)
    except BlackBoxError as error:
        return Outcome(cause=str(error), is_malformed=True, named=named)


def pack_boxes(black_boxes: Sequence[BlackBox]) -> bytes:
    """Bytes for another process, closures included. Data that the boxes share is packed once."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(black_boxes))
    except Exception as error:
        if len(black_boxes) > 1:
            for black_box in black_boxes:
                pack_boxes([black_box])  # to name the one at fault
        raise UsageError(
            f"{black_boxes[0].name!r} cannot be sent to another process ({error}). Open files, "
            "locks and connections inside the function, or pass executor=ThreadPoolExecutor(...)."
        ) from error


def unpack_boxes(packed: bytes) -> Sequence[BlackBox]:
    try:
        black_boxes: Sequence[BlackBox] = pickle.loads(packed)
    except Exception as error:
        raise UsageError(
            f"A worker cannot load the black boxes ({type(error).__name__}: {error}). "
            "The modules that they use must be importable there."
        ) from error
    return black_boxes


def _pack_error(error: BaseException) -> tuple[bytes, str]:
    import cloudpickle

    trace = "".join(traceback.format_exception(error)).rstrip()
    try:
        return cloudpickle.dumps(error), trace
    except Exception:
        return b"", trace


def _receive(
    output: Array | None,
    cause: str,
    is_malformed: bool,
    is_lost: bool,
    named: Named | None,
    seconds: float,
    packed_error: tuple[bytes, str] | None,
) -> Outcome:
    error = None
    if packed_error is not None:
        try:
            error = pickle.loads(packed_error[0])
        except Exception:
            error = RuntimeError(cause)  # many exception classes do not survive pickling
        error.add_note(f"In the worker:\n{packed_error[1]}")
    return Outcome(output, cause, error, is_malformed, is_lost, named, seconds)
