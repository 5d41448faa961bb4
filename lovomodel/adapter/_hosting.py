"""Running a package in this process, with its warnings muted and our exceptions kept."""

import contextvars
import random
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from lovomodel._arrays import Array
from lovomodel.adapter._task import Ask, Quantity

_is_muted = contextvars.ContextVar("is_muted", default=False)
_import_lock = threading.RLock()


class _MatchesWhileMuted(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _is_muted.get()


class _MutedWarning(Warning, metaclass=_MatchesWhileMuted):
    """As a filter's category, it matches every warning of a muted context and no other."""


@contextmanager
def muted() -> Iterator[None]:
    """Ignore warnings here only. `catch_warnings` would mute other threads and the black boxes."""
    filters: Any = warnings.filters
    entry = ("ignore", None, _MutedWarning, None, 0)
    filters.insert(0, entry)
    token = _is_muted.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _is_muted.reset(token)
        with suppress(ValueError):  # a black box may have reset the filters
            filters.remove(entry)


@contextmanager
def random_state_kept() -> Iterator[None]:
    """Undo a package's draws from the global generators, which nevergrad makes on import."""
    with _import_lock:
        python_state, numpy_state = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002


class Gate:
    """The way from a package back to the black boxes, which run in the user's own context.

    Packages swallow or rewrap what a callback raises, so the first exception is kept, and
    raised again at every later question and by `reraise`.
    """

    def __init__(self, ask: Ask) -> None:
        self._ask = ask
        self._context = contextvars.copy_context()
        self._lock = threading.Lock()
        self._raised: BaseException | None = None

    def __call__(self, quantity: Quantity, points: list[Array]) -> list[Array]:
        with self._lock:
            self.reraise()
            try:
                return self._context.run(self._ask, quantity, points)
            except BaseException as error:
                self._raised = error
                raise

    def reraise(self) -> None:
        if self._raised is not None:
            raise self._raised
