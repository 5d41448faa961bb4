"""The journal of a run: earlier calls to replay, and new ones appended as they end."""

import logging
import os
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator, KeysView
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from lovomodel._arrays import Array
from lovomodel._errors import BlackBoxError, JournalError
from lovomodel._evaluation.call import Call, Outcome
from lovomodel._evaluation.journal.agreement import (
    changed_black_boxes,
    check_declarations,
    is_respecified,
    unusable,
)
from lovomodel._evaluation.journal.format import Entry, Reader, encode_call, encode_header
from lovomodel._evaluation.journal.header import digests_of
from lovomodel._evaluation.journal.lock import lock_file, locked
from lovomodel._evaluation.journal.numbering import Numbering
from lovomodel._evaluation.journal.origin import Origin
from lovomodel._evaluation.journal.restoring import as_saved, check_shapes, for_checking, restored
from lovomodel._problem.arguments import Arguments
from lovomodel._problem.flat_problem import FlatProblem

_log = logging.getLogger("lovomodel")

# A write survives `kill -9`. Surviving a power cut takes a sync, too slow for every quick call.
_SYNC_SECONDS = 1.0


class SavedCall(NamedTuple):
    """Where a line lies in the file, with its black box and key, and a hash of its whole point."""

    position: int
    call: tuple[int, bytes]
    point: int
    origin: Origin


class Journal:
    """Holds the file's lock until `close`. Only the positions of its calls stay in memory.

    The file is only ever appended to, once a torn last line is dropped, and the failed calls of a
    black box that has been changed before it gave any value. The header follows a change of an
    objective or a limit.

    Attributes:
        lines: Its calls in their order, when it was last read.
        black_boxes: The problem's, which know the shapes of the saved outputs.
    """

    def __init__(self, path: Path, problem: FlatProblem, wait: float = 0.0) -> None:
        """`wait` is the seconds to wait for the lock."""
        self.path, self._problem, self._wait = path, problem, wait
        self.black_boxes = for_checking(problem.black_boxes)
        self._synced = time.monotonic()
        self._files, self._inode, self._size = ExitStack(), 0, -1
        with ExitStack() as stack, self._reading():
            self._open(stack)
            self._resources = stack.pop_all()
        _log.info("journal %s holds %d calls", path, len(self._positions))

    @property
    def calls(self) -> KeysView[tuple[int, bytes]]:
        """The black box and key of each call that it held when it was last read."""
        return self._positions.keys()

    def recall(self, call: Call) -> Outcome | None:
        if (call.black_box, call.key) not in self._positions:
            return None
        with self._reading():
            self._follow_edits()
        if (position := self._positions.get((call.black_box, call.key))) is None:
            return None
        return self._restored(self._reader.entry_at(position)).outcome

    def first_entries(self, count: int) -> Iterator[Entry]:
        with self._reading():
            for line in self.lines[:count]:
                yield self._restored(self._reader.entry_at(line.position))

    def gaps(self, origin: Origin) -> int:
        """How many lines of this origin have been deleted, other than its last ones."""
        return self._numbers[origin].gaps

    def refresh(self) -> None:
        """Bring `lines` and `calls` up to date with what has been written."""
        with self._reading():
            self._follow_edits()
            if self._has_unread:
                self._read()

    def append(self, black_box: int, x: Array, outcome: Outcome, origin: Origin) -> None:
        """Save a call whose point is in the user's units, and whose outcome has the solver's sign.

        Raises `OSError` if the disk is full, or `JournalError` if an edit damaged the file.
        """
        self._write_call(black_box, x, outcome, origin)
        if time.monotonic() - self._synced >= _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def commit(self, black_box: int, x: Array, outcome: Outcome, origin: Origin) -> None:
        """Append a call, and sync at once."""
        self._write_call(black_box, x, outcome, origin)
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._resources, suppress(OSError, ValueError):
            os.fsync(self._file.fileno())

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise JournalError(f"The journal {self.path} cannot be used: {error}") from error

    def _restored(self, entry: Entry) -> Entry:
        black_box = self.black_boxes[entry.black_box]
        try:
            outcome = restored(black_box, entry.outcome)
            check_shapes(black_box, outcome)
        except BlackBoxError as error:
            raise unusable(self.path, f"in a saved call, {error}") from None
        return entry._replace(outcome=outcome)

    def _open(self, stack: ExitStack) -> None:
        self._resolved = path = self.path.resolve()
        if path.exists() and not path.is_file():
            raise JournalError(f"The journal {self.path} must be a file, not a folder or device.")
        stack.callback(self._files.close)
        arguments = [box.arguments for box in self._problem.black_boxes if box.arguments]
        stack.enter_context(Arguments.in_use(arguments))
        if not lock_file(path).exists():
            self._read()  # first, so that no lock file is left beside a file that is refused
        stack.enter_context(locked(path, self.path, self._wait))
        if self._is_edited():
            self._read()
        self._prepare()

    def _read(self) -> None:
        self._files.close()
        self._resolved.parent.mkdir(parents=True, exist_ok=True)
        self._file = self._files.enter_context(self._resolved.open("a+b", buffering=0))
        status = self._resolved.stat()
        self._inode, self._size = status.st_ino, -1  # counts as edited until it is read whole
        self._positions: dict[tuple[int, bytes], int] = {}
        self.lines: list[SavedCall] = []
        self._numbers, self._has_unread = defaultdict[Origin, Numbering](Numbering), False
        self._reader = Reader(self._files.enter_context(self._resolved.open("rb")), self.path)
        self._changed: dict[int, JournalError] = {}
        if self._reader.black_boxes:
            check_declarations(self._reader, self._problem, self.path)
            self._changed = dict(changed_black_boxes(self._reader, self._problem, self.path))
            self._index()
        self._size = status.st_size

    def _prepare(self) -> None:
        """Make the file describe today's black boxes, and end with a whole line."""
        if self._changed or (
            self._reader.black_boxes and is_respecified(self._reader, self._problem)
        ):
            self._rewrite()
            self._read()
        reader = self._reader
        if self._size > reader.end:
            self._size = self._file.truncate(reader.end)
        if not reader.black_boxes:
            self._write(encode_header(self._problem, digests_of(self._problem.black_boxes)))
        elif not reader.is_ended:
            self._write(b"\n")

    def _rewrite(self) -> None:
        """Put today's header in front, and leave out the failures of a command that is mended."""
        boxes, draft = self._problem.black_boxes, Path(f"{self._resolved}.new")
        pairs = enumerate(zip(self._reader.digests, digests_of(boxes), strict=True))
        digests = [now if index in self._changed else then for index, (then, now) in pairs]
        with self._resolved.open("rb") as old, draft.open("wb") as new:
            new.write(encode_header(self._problem, digests))
            for _, entry in Reader(old, self.path).entries():
                if entry.black_box not in self._changed:
                    # Without numbers, the lines that go leave no gaps: the run takes a new path.
                    kept = entry._replace(number=0) if self._changed else entry
                    new.write(encode_call(boxes[entry.black_box].name, kept))
            new.flush()
            os.fsync(new.fileno())
        self._files.close()  # Windows replaces no file that is open
        shutil.copymode(self._resolved, draft)
        draft.replace(self._resolved)

    def _is_edited(self) -> bool:
        try:
            status = self._resolved.stat()
        except FileNotFoundError:
            return True
        return (status.st_ino, status.st_size) != (self._inode, self._size)

    def _follow_edits(self) -> None:
        """An editor may save the file during a run, or replace it, so that our lines go nowhere."""
        if self._is_edited():
            _log.warning("journal %s was changed by another program, and is read again", self.path)
            self._read()
            self._prepare()

    def _index(self) -> None:
        # Workers lost at the very end most likely died with their run, so those calls are retried.
        pending: list[tuple[SavedCall, int]] = []
        for position, entry in self._reader.entries():
            if entry.black_box in self._changed and entry.outcome.has_value:
                raise self._changed[entry.black_box]
            if entry.outcome.named is not None:
                self._restored(entry)  # to refuse the journal before any call is paid for
            key = self._problem.black_boxes[entry.black_box].user_key(entry.x)
            call, point = (entry.black_box, key), hash(entry.x.tobytes())
            pending.append((SavedCall(position, call, point, entry.origin), entry.number))
            if not entry.outcome.is_lost:
                for line, number in pending:
                    self._positions[line.call] = line.position
                    self._numbers[line.origin].take(number)
                    self.lines.append(line)
                pending.clear()

    def _write_call(self, black_box: int, x: Array, outcome: Outcome, origin: Origin) -> None:
        self._follow_edits()
        number = self._numbers[origin].lowest_free if origin.run else 0
        saved = as_saved(self.black_boxes[black_box], outcome)
        keep, is_worst = self._problem.keep, self._problem.is_worst
        entry = Entry(black_box, x, saved, keep, origin, number, is_worst)
        self._write(encode_call(self._problem.black_boxes[black_box].name, entry))
        self._numbers[origin].take(number)
        self._has_unread = True

    def _write(self, line: bytes) -> None:
        data = self._reader.as_saved(line)
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            with suppress(OSError):  # take back our own part of a line, and nothing else
                if self._file.seek(0, os.SEEK_END) == self._size + len(data) - len(rest):
                    self._file.truncate(self._size)
            raise
        self._size += len(data)
