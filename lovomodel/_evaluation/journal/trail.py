"""Whether a resumed run still follows the path of its journal, and what it learns if not.

A run has stages. Each but the first learns from all calls that were saved before it, and starts the
solver again. Every call is saved with its stage, so a resumed run goes straight to its last one.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from lovomodel._evaluation.cache import OutputCache
from lovomodel._evaluation.call import Call
from lovomodel._evaluation.journal.format import Entry
from lovomodel._evaluation.journal.journal import Journal
from lovomodel._evaluation.journal.origin import Origin
from lovomodel._problem.flat_problem import FlatProblem

# In scales. A start that is projected onto a set differs by far less between processors.
_SAME_START = 1e-6


class LeftPath(BaseException):
    """Ends a solver, so that it can start again. No `except Exception` can swallow it."""


class Trail:
    """The saved calls that lie ahead of a run.

    Args:
        run: The run's digest.
        counts_all: Whether the calls of other runs in the journal use up the budget too.

    Attributes:
        origin: That of the calls to come.
        inherited: How many of the journal's first lines this stage learns from.
    """

    def __init__(self, journal: Journal, problem: FlatProblem, run: str, counts_all: bool) -> None:
        self._journal, self._counts_all = journal, counts_all
        self._boxes = len(problem.black_boxes)
        # The point of each saved call that the run may yet ask for.
        self._ahead: dict[tuple[int, bytes], int] = {}
        # Calls that it has passed by and that count, for which the budget must keep room.
        self._spare: set[tuple[int, bytes]] = set()
        journal.refresh()
        origins = [line.origin for line in journal.lines]
        self.origin = Origin(run, max((o.stage for o in origins if o.run == run), default=0))
        self._runs = {run, ""} if _began_unmarked(journal, problem) else {run}
        self._enter(origins.index(self.origin) if self.origin.stage else 0)

    @property
    def is_new_stage(self) -> bool:
        """Whether the journal had no call of this stage when the run entered it."""
        return 0 < self.inherited == len(self._journal.lines)

    def owns(self, origin: Origin) -> bool:
        return origin.run in self._runs

    def inheritance(self) -> Iterator[tuple[Entry, bool]]:
        """Each call that this stage learns from, and whether it counts towards the budget."""
        for entry in self._journal.first_entries(self.inherited):
            yield entry, self._counts_all or self.owns(entry.origin)

    def check(self, calls: Sequence[Call], affordable: int, left: int, cache: OutputCache) -> None:
        """Raise `LeftPath` if the run would pay for a call while it passes saved ones by.

        Args:
            calls: A batch, of which the first so many are `affordable`. A killed run may have
                saved any part of it.
            left: Of the budget.
        """
        if not (self._ahead or self._spare):
            return
        missing = sum((c.black_box, c.key) not in self._journal.calls for c in calls[:affordable])
        if missing <= self._journal.gaps(self.origin):
            return
        batch = {(call.black_box, call.key) for call in calls}
        unused = {c for c in self._ahead.keys() | self._spare if not (c in batch or cache.has(*c))}
        # A run that was cut short has completed its best point, which a longer one passes by.
        visited = {line.point for line in self._journal.lines[: self.inherited]}
        visited |= {point for call, point in self._ahead.items() if call not in unused}
        if any(point not in visited for call, point in self._ahead.items() if call in unused):
            raise LeftPath
        self._ahead, self._spare = {}, unused if self._counts_all else set()
        if self._spare and len(self._spare) + affordable + self._boxes > left:
            raise LeftPath  # the next stage counts them

    def advance(self) -> None:
        """Begin a stage that learns from all that is saved."""
        self._journal.refresh()
        self.origin = Origin(self.origin.run, self.origin.stage + 1)
        self._enter(len(self._journal.lines))

    def go_to(self, stage: int, inherited: int) -> None:
        """Begin a stage that learns from so many lines, and is told of any later ones."""
        self.origin = Origin(self.origin.run, stage)
        self.inherited, self._ahead = inherited, {}

    def _enter(self, inherited: int) -> None:
        self.inherited = inherited
        self._ahead = {line.call: line.point for line in self._journal.lines[inherited:]}
        self._spare = set()


def _began_unmarked(journal: Journal, problem: FlatProblem) -> bool:
    """Whether calls that name no run seem to be this one's, by their start and `keep`.

    The releases that wrote such calls could only add components.
    """
    first = next(journal.first_entries(1), None)
    if first is None or first.origin.run or first.keep != problem.keep or problem.is_worst:
        return False
    distances = np.abs(problem.transform.searched_point(first.x) - problem.start)
    return bool((distances <= _SAME_START * problem.scale).all())
