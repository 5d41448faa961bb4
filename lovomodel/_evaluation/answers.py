"""Which calls have been asked and told. Telling one needs no solver."""

from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from lovomodel._errors import BlackBoxError, JournalError, UsageError
from lovomodel._evaluation.asked import Asked, Turns, call_id, read_asked, write_asked
from lovomodel._evaluation.call import Outcome, outcome_of
from lovomodel._evaluation.journal.journal import Journal
from lovomodel._evaluation.journal.restoring import check_shapes, for_checking
from lovomodel._problem.black_box import BlackBox
from lovomodel._problem.flat_problem import FlatProblem


class Answers:
    """Takes one answer for each call that was asked, in this process or an earlier one.

    Args:
        path: The journal, whose lock is held until `close`. Without one nothing is saved.
        wait: The seconds to wait for that lock.

    Attributes:
        journal: `None` if there is none, or once it is closed.
        turns: Those of an asynchronous study. A change is saved by `ask` or `close`.
    """

    def __init__(self, problem: FlatProblem, path: Path | None, wait: float = 0.0) -> None:
        self._problem, self._black_boxes = problem, for_checking(problem.black_boxes)
        self._asked: dict[str, Asked] = {}
        self._told: set[str] = set()
        self.journal = self._file = None
        self.turns: Turns | None = None
        if path is not None:
            with ExitStack() as stack:
                self.journal = Journal(path, problem, wait)
                stack.callback(self.journal.close)
                self._black_boxes = self.journal.black_boxes
                self._file = Path(f"{path.resolve()}.asked")
                self._told = {self._id(*call) for call in self.journal.calls}
                calls, self.turns = read_asked(self._file, problem)
                asked = self.by_id(calls)
                self._asked = {id_: call for id_, call in asked.items() if id_ not in self._told}
                stack.pop_all()
        self._saved_turns = self.turns

    def __len__(self) -> int:
        return len(self._told)

    @property
    def waiting(self) -> dict[str, Asked]:
        """The calls that were asked and are not told, by id."""
        return dict(self._asked)

    def awaits(self, id_: str) -> bool:
        return id_ in self._asked

    def asked(self, id_: str) -> Asked:
        """The call that waits under this id."""
        if id_ in self._asked:
            return self._asked[id_]
        if id_ in self._told:
            raise UsageError(f"The call {id_} has been told already. Its first answer stands.")
        raise UsageError(
            f"No call {id_!r:.40} was asked here. Check the id and the journal, or ask again."
        )

    def ask(self, calls: Iterable[Asked]) -> dict[str, Asked]:
        """Note that these calls are handed out, and return them by id."""
        new, old = self.by_id(calls), self._asked
        is_news = any(id_ not in old or old[id_].origin != new[id_].origin for id_ in new)
        if is_news or self.turns is not self._saved_turns:
            try:
                self._write((self._asked | new).values())
            except OSError as error:
                raise JournalError(f"{self._file} cannot be written: {error}") from error
        self._asked |= new
        return new

    def tell(self, id_: str, value: object) -> tuple[int, bytes, Outcome]:
        """Save an answer to disk. Returns the black box, key and outcome as a run has them."""
        index, x, origin = self.asked(id_)
        black_box = self._black_boxes[index]
        outcome = _read(black_box, value, id_)
        if self.journal is not None:
            try:
                self.journal.commit(index, x, outcome, origin)
            except OSError as error:
                raise JournalError(
                    f"The journal {self.journal.path} cannot be written: {error}. "
                    f"Free some space, and tell {id_} again."
                ) from error
        del self._asked[id_]
        self._told.add(id_)
        return index, black_box.user_key(x), outcome

    @property
    def is_complete(self) -> bool:
        return not self._asked

    def close(self) -> None:
        with suppress(OSError):
            if self._file is not None and self.is_complete and self.turns is None:
                self._file.unlink()
            elif self.turns is not self._saved_turns:
                self._write(self._asked.values())
        if self.journal is not None:
            self.journal.close()
        self.journal = self._file = None

    def by_id(self, calls: Iterable[Asked]) -> dict[str, Asked]:
        boxes = self._problem.black_boxes
        return {self._id(c.black_box, boxes[c.black_box].user_key(c.x)): c for c in calls}

    def _write(self, calls: Iterable[Asked]) -> None:
        if self._file is not None:
            write_asked(self._file, self._problem, calls, self.turns)
        self._saved_turns = self.turns

    def _id(self, black_box: int, key: bytes) -> str:
        return call_id(self._problem.black_boxes[black_box].name, key)


def refused_value(id_: str, cause: str) -> UsageError:
    stop = "" if cause.endswith((".", "?")) else "."
    return UsageError(f"The call {id_} still waits, as its value is refused: {cause}{stop}")


def _read(black_box: BlackBox, value: object, id_: str) -> Outcome:
    if isinstance(value, Exception):
        cause = f"{black_box.name!r} failed: {str(value) or type(value).__name__}"
        return Outcome(cause=cause, error=value)
    if value is None:
        # `None` more likely means a value that was not found than a call that failed.
        raise refused_value(id_, "it is None. For a call that failed, tell NaN or an exception")
    outcome = outcome_of(black_box, value)
    if outcome.output is None:
        raise refused_value(id_, outcome.cause)
    if black_box.specification is None:  # a function's plain value is signed as it is called
        outcome.output = black_box.transform.signed(outcome.output)
    try:
        check_shapes(black_box, outcome)
    except BlackBoxError as error:
        raise refused_value(id_, str(error)) from None
    return outcome
