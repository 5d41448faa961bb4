"""The user's settings, as the evaluator sees them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from lovomodel._evaluation.asked import Turns
from lovomodel._evaluation.flight import Pool
from lovomodel._evaluation.journal.journal import Journal
from lovomodel._evaluation.settings import Settings
from lovomodel._problem.black_box import BlackBox


@dataclass(frozen=True)
class Rules(Settings):
    """Settings that have been checked, with what a run adds to them.

    Attributes:
        budget: It is always given.
        target: It has the sign of the minimisation.
        observer: Given the evaluator after each call; returning `True` stops the run.
        watcher: The same, but it cannot stop the run.
        pool: Takes the calls in place of workers or an executor.
        told: The open journal of a study, which saves the calls itself. All of them count.
        turns: Where in that journal an asynchronous study begins.
    """

    budget: int = field()
    observer: Callable[[Any], bool] | None = None
    watcher: Callable[[Any], None] | None = None
    pool: Pool | None = None
    told: Journal | None = None
    turns: Turns | None = None

    @property
    def has_goal(self) -> bool:
        """Whether the value of a call can end the run."""
        return self.target is not None or self.observer is not None

    @property
    def is_asynchronous(self) -> bool:
        """One worker has no other to wait for, so its run stays deterministic."""
        has_several = self.executor is not None if self.workers is None else self.workers > 1
        return self.asynchronous and has_several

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
