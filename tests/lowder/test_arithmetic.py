import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from lovomodel._lowder.arithmetic import engine_arithmetic

BLAS = ThreadpoolController().select(user_api="blas")


def counts():
    """The largest, as some builds have one thread only."""
    return max(library.get_num_threads() for library in BLAS.lib_controllers)


@pytest.mark.skipif(not BLAS.lib_controllers, reason="this BLAS has no count of threads")
def test_threads_that_overlap_leave_the_count_as_they_found_it():
    entered, left = threading.Event(), threading.Event()

    def outlast():
        with engine_arithmetic():
            entered.set()
            left.wait(60)
            return counts()

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        with engine_arithmetic():
            later = pool.submit(outlast)
            entered.wait(60)
        left.set()
        assert (later.result(), counts()) == (1, 2)


@pytest.mark.skipif(not BLAS.lib_controllers, reason="this BLAS has no count of threads")
def test_another_thread_can_set_a_limit_afterwards():
    def limited():
        with threadpool_limits(2, "blas"):
            return counts()

    with engine_arithmetic():
        assert counts() == 1
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == 2
