"""The user's settings, as the evaluator sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from lovomodel._evaluation.batch import Pool
from lovomodel._evaluation.call import Call, Outcome
from lovomodel._problem.black_box import BlackBox


@dataclass(frozen=True)
class Rules:
    """When a run must end, what a failing call means, and where calls run and are saved.

    Attributes:
        observer: Given the evaluator after each call; returning `True` stops the run.
        watcher: The same, but it cannot stop the run.
        pool: Takes the calls in place of workers or an executor.
        replay: Gives earlier outcomes in place of a journal.
        known: Journals whose calls are learnt from, and never counted.
    """

    budget: int
    time_limit: float | None = None
    target: float | None = None
    on_error: Literal["raise", "skip"] = "raise"
    observer: Callable[[Any], bool] | None = None
    watcher: Callable[[Any], None] | None = None
    workers: int | None = None
    executor: object = None
    journal: Path | None = None
    pool: Pool | None = None
    replay: Callable[[Call], Outcome | None] | None = None
    known: tuple[Path, ...] = ()

    @property
    def has_goal(self) -> bool:
        """Whether the value of a call can end the run."""
        return self.target is not None or self.observer is not None

    def open_pool(self, black_boxes: Sequence[BlackBox]) -> Pool | None:
        """`None` for calls in this thread. No worker starts before the first call."""
        if self.pool is not None:
            return self.pool
        if self.executor is not None:
            from lovomodel._evaluation.pools.executor_pool import ExecutorPool

            return ExecutorPool(black_boxes, self.executor, self.workers)
        if self.workers is not None and self.workers > 1:
            from lovomodel._evaluation.pools.local_pool import LocalPool

            return LocalPool(black_boxes, self.workers)
        return None
