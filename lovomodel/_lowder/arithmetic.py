"""The numerical settings under which the engine computes."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()


class _Limit:
    """Keeps one BLAS library to one thread for as long as any solve computes."""

    def __init__(self, library: Any) -> None:
        self._get = library.get_num_threads
        # From threadpoolctl 3.8 the public setter makes its caller the owner of OpenBLAS, and then
        # ignores all other threads: ours that must restore the count, and the user's.
        self._set = getattr(library, "_real_set_num_threads", library.set_num_threads)
        # These count for each thread, at least on some systems, so each restores its own.
        layer = getattr(library, "threading_layer", None)
        self._is_per_thread = library.internal_api == "mkl" or layer == "openmp"
        self._users: dict[int | None, int] = {}
        self._found: dict[int | None, int] = {}

    def __enter__(self) -> None:
        scope = self._scope()
        with _lock:
            self._users[scope] = self._users.get(scope, 0) + 1
            if (count := self._get()) != 1:
                self._found[scope] = count
                self._set(1)

    def __exit__(self, *_: object) -> None:
        scope = self._scope()
        with _lock:
            if others := self._users.pop(scope) - 1:
                self._users[scope] = others
            # A count that another thread has set meanwhile stands.
            elif (count := self._found.pop(scope, None)) and self._get() == 1:
                self._set(count)

    def _scope(self) -> int | None:
        return threading.get_ident() if self._is_per_thread else None


@cache
def _limits() -> list[_Limit]:
    return list(map(_Limit, ThreadpoolController().select(user_api="blas").lib_controllers))


@contextmanager
def engine_arithmetic() -> Iterator[None]:
    """One BLAS thread, and no warnings of overflow. Black boxes run outside, as the user set them.

    On matrices this small, waking threads costs several times the work, most of all beside a busy
    simulator. One thread also makes the calls independent of the machine's core count.
    """
    with _lock:
        limits = _limits()
    with ExitStack() as stack, np.errstate(all="ignore"):
        for limit in limits:
            stack.enter_context(limit)
        yield
