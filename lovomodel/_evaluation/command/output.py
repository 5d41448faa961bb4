"""Finding the result in what a program wrote."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from lovomodel._arrays import Array
from lovomodel._caps import LARGEST_TEXT, MIB
from lovomodel._evaluation.command.log import Log
from lovomodel._evaluation.command.matlab import check_all_columns, check_unscaled
from lovomodel._evaluation.command.numbers import (
    OutputError,
    Rows,
    flat,
    not_numbers,
    quote,
    read_row,
)
from lovomodel._evaluation.command.pattern import matched_rows, matched_text
from lovomodel._problem.named_outputs import Named

# Room for the 17 digits, exponent and space of a number, at two bytes each as in UTF-16.
_NUMBER_BYTES = 64
_ENDS_IN_NUMBERS = re.compile(r"(?:[-+.\dedqnaif]{1,40}[\s,;\]]+){3}\S*\s*\Z", re.IGNORECASE)


@dataclass(frozen=True)
class ResultLayout:
    """What a result looks like, and where it is.

    Attributes:
        size: How many numbers it has, which tells it from a log of numbers. `None` for any.
        allows_matrix: Whether it may have `size` rows instead.
        outputs: If it is a mapping, the pattern of each output. `size` is then the objective's.
        spare: Those that are neither the objective nor limited, and so may be text.
    """

    pattern: str | None = None
    lines: int | None = None
    size: int | None = None
    allows_matrix: bool = False
    outputs: Mapping[str, str] = field(default_factory=dict)
    spare: Collection[str] = ()

    def read(self, log: Log) -> Array | float | Named:
        reach = MIB + _NUMBER_BYTES * (self.size or 0)
        if self.outputs:
            return {name: self._named(log, name, reach) for name in self.outputs}
        if self.pattern is None:
            rows = self._last_rows(log, reach)
        else:
            rows = matched_rows(log, self.pattern, reach)
        return flat(rows) if self.size is None else self._select(rows, self.size)

    def _named(self, log: Log, name: str, reach: int) -> Array | float | str:
        try:
            if name in self.spare and (text := matched_text(log, self.outputs[name], reach)):
                return text
            return flat(matched_rows(log, self.outputs[name], reach))
        except OutputError as error:
            raise OutputError(f"for {name!r}, {error}") from None

    def _last_rows(self, log: Log, reach: int) -> Rows:
        """Read the last `reach` bytes, and more until they hold the whole result."""
        longest = max(reach, LARGEST_TEXT)
        while (rows := self._rows_in(log.tail(reach), is_whole=reach >= log.end)) is None:
            if reach == longest:
                raise OutputError(
                    f"the numbers that end the output take more than {longest // MIB} MiB; "
                    "say where the result is with lines or pattern"
                )
            reach = min(4 * reach, longest)
        return rows

    def _rows_in(self, text: str, is_whole: bool) -> Rows | None:
        """The rows that end the text, or `None` if they may begin before it."""
        rows: Rows = []
        total, first, above = 0, len(text), ""
        for start, line in _lines_upward(text):
            if start == 0 and not is_whole:
                # A cut line that fills most of the text is either a log, or a very long result.
                is_short = 2 * len(line) < len(text)
                if is_short or (total != self.size and _ENDS_IN_NUMBERS.search(line[-200:])):
                    return None
                row = None
            elif not line.strip():
                continue
            else:
                row = read_row(line.strip())
            if row is None:
                if not rows or self.lines is not None:
                    raise not_numbers(line.strip())
                above = line
                break
            if self.size is None or total < self.size:
                first = start
            rows.append(row)
            total += len(row)
            if self._is_enough(len(rows), total - len(row)):
                break
        self._check_count(len(rows))
        check_unscaled(text, first)
        check_all_columns(above)
        return rows[::-1]

    def _is_enough(self, rows: int, numbers_below: int) -> bool:
        """One row above the result shows whether there is more of the same."""
        if self.lines is not None or self.size is None:
            return rows == self.lines
        return rows > self.size if self.allows_matrix else numbers_below >= self.size

    def _check_count(self, rows: int) -> None:
        if not rows:
            raise OutputError(
                "there is no output; print the result, or name its file in output_file"
            )
        if self.lines is not None and rows < self.lines:
            raise OutputError(f"there are {rows} lines of output, not {self.lines}")

    def _select(self, rows: Rows, size: int) -> Array:
        """The last `size` numbers, or `size` rows of equal length if a matrix is allowed."""
        if self.allows_matrix and len(rows) == size and len(set(map(len, rows))) == 1:
            return np.array(rows) if len(rows[0]) > 1 else np.ravel(rows)
        totals = list(itertools.accumulate(len(row) for row in reversed(rows)))
        allows_log = self.pattern is None and self.lines is None
        if size in totals:
            first = len(rows) - 1 - totals.index(size)
            # Numbers above the result are a log only if they could not be more of the same.
            if first == 0 or (allows_log and len(rows[first - 1]) != len(rows[first])):
                return np.concatenate(rows[first:])
        shown = " / ".join(" ".join(f"{value:g}" for value in row[-50:]) for row in rows[-4:])
        more = " or more" if allows_log and totals[-1] > size else ""
        raise OutputError(
            f"the output ends with {totals[-1]} numbers{more}, but the declared size is {size}: "
            f"{quote(shown)}. Correct size, or say where the result is with lines or pattern"
        )


def _lines_upward(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its position, from the last to the first."""
    end = len(text)
    while end >= 0:
        start = text.rfind("\n", 0, end) + 1
        yield start, text[start:end]
        end = start - 1
