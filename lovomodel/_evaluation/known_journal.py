"""Reading a journal that is given as `known`, with an account of what is used and skipped."""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from lovomodel._errors import BlackBoxError, JournalError
from lovomodel._evaluation.journal.format import Entry, Reader
from lovomodel._evaluation.journal.matching import Matching
from lovomodel._evaluation.journal.restoring import check_shapes, restored
from lovomodel._problem.flat_problem import FlatProblem

_log = logging.getLogger("lovomodel")

# A message names so many of the black boxes that are skipped. The log names all.
_MOST_NAMED = 3


class KnownJournals:
    """Their calls, as those of today's problem, which learns its outputs' shapes from them."""

    def __init__(self, problem: FlatProblem) -> None:
        self._problem, self._used = problem, 0
        self._skipped: Counter[tuple[str, str]] = Counter()

    def entries(self, path: Path) -> Iterator[Entry]:
        if not path.is_file():
            raise JournalError(f"There is no journal file at {path} to learn from.")
        try:
            with path.open("rb") as file:
                if (reader := Reader(file, path)).black_boxes:
                    yield from self._matched(reader, path)
        except OSError as error:
            raise JournalError(f"The journal {path} cannot be read: {error}") from error

    def account(self) -> list[str]:
        """Sentences on the calls that have been read."""
        skipped = [
            f"It skipped {count} of {name!r}: {cause}."
            for (name, cause), count in self._skipped.items()
        ]
        if len(skipped) > _MOST_NAMED:
            rest = sum(list(self._skipped.values())[_MOST_NAMED:])
            skipped[_MOST_NAMED:] = [f"It skipped {rest} of other components."]
        return [f"The run learnt from {self._used} known call{'s' * (self._used != 1)}.", *skipped]

    def _matched(self, reader: Reader, path: Path) -> Iterator[Entry]:
        matching, skipped = Matching(reader, self._problem, path), Counter[int]()
        causes, source = dict(matching.skipped), f"in the known journal {path}"
        for _, saved in reader.entries():
            if (entry := matching.translate(saved)) is None:
                skipped[saved.black_box] += 1
                continue
            black_box = self._problem.black_boxes[entry.black_box]
            try:
                outcome = restored(black_box, entry.outcome)
                check_shapes(black_box, outcome, source)
            except BlackBoxError as error:
                skipped[saved.black_box] += 1
                causes.setdefault(saved.black_box, str(error).rstrip("."))
            else:
                self._used += 1
                yield entry._replace(outcome=outcome)
        for index, count in skipped.items():
            name, cause = reader.black_boxes[index].name, causes[index]
            _log.warning("%d calls of %r in %s are skipped: %s", count, name, path, cause)
            self._skipped[name, cause] += count
