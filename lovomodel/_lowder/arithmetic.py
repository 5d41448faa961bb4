"""The numerical settings under which the engine computes."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
# The thread counts to restore, and how many solves are computing now.
_saved: list[int] = []
_users = 0


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def engine_arithmetic() -> Iterator[None]:
    """One BLAS thread, and no warnings of overflow. Black boxes run outside, as the user set them.

    On matrices this small, waking threads costs several times the work, most of all beside a busy
    simulator. One thread also makes the calls independent of the machine's core count.
    """
    global _users
    with _lock:
        if _users == 0:
            _saved[:] = [library.get_num_threads() for library in _libraries()]
        _users += 1
    try:
        for library in _libraries():
            library.set_num_threads(1)
        with np.errstate(all="ignore"):
            yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                for library, count in zip(_libraries(), _saved, strict=True):
                    library.set_num_threads(count)
