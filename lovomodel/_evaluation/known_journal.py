"""Reading a journal that is given as `known`, with an account of what is used and skipped."""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from lovomodel._errors import JournalError
from lovomodel._evaluation.journal.format import Entry, Reader
from lovomodel._evaluation.journal.matching import Matching
from lovomodel._problem.flat_problem import FlatProblem

_log = logging.getLogger("lovomodel")

# A message names so many of the black boxes that are skipped. The log names all.
_MOST_NAMED = 3


class KnownJournals:
    """Their calls, as those of today's problem."""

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
        for _, entry in reader.entries():
            if (translated := matching.translate(entry)) is None:
                skipped[entry.black_box] += 1
            else:
                self._used += 1
                yield translated
        for index, count in skipped.items():
            name, cause = reader.black_boxes[index].name, matching.skipped[index]
            _log.warning("%d calls of %r in %s are skipped: %s", count, name, path, cause)
            self._skipped[name, cause] += count
