"""Finding the result in what a program wrote. Whatever could be misread is an error."""

import itertools
import re

import numpy as np

from lovomodel._arrays import Array

Rows = list[list[float]]

_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_SEPARATOR = re.compile(r"[ \t]*[,;][ \t]*|[ \t]+")
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([edq][+-]?\d+)?", re.ASCII | re.IGNORECASE)
# Fortran drops the letter before an exponent of three digits: 1.0-100.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NON_FINITE = re.compile(
    r"([+-]?)(?:(inf|infinity|1\.#inf0*)|nan(\(\w*\))?|1\.#(ind|qnan)0*)", re.I
)
# 1,5 or 1,234.5 or 1.234,5. Between other decimals, as in 0.5,2.5, a comma only separates.
_COMMA_IN_DIGITS = re.compile(r"(?<![\w.+-])[+-]?(\d+,\d|\d{1,3}\.\d{3},\d+(?![\d.]))", re.ASCII)
_GROUPED_DIGITS = re.compile(r"(?<![\w.+-])[+-]?\d{1,3} 0\d\d(?!\d)", re.ASCII)
_LONGEST_QUOTE = 200


class OutputError(Exception):
    """The output holds no result, or one that can be read in two ways."""


def find_rows(text: str, pattern: str | None, lines: int | None) -> Rows:
    """The numbers of each line that may belong to the result."""
    text = _COLOUR.sub("", text)
    if pattern is not None:
        return _matched_rows(text, pattern)
    written = [line.strip() for line in text.split("\n") if line.strip()]
    if not written:
        raise OutputError("there is no output; print the result, or name its file in output_file")
    if lines is not None:
        if len(written) < lines:
            raise OutputError(f"there are {len(written)} lines of output, not {lines}")
        return [_required_row(line) for line in written[-lines:]]
    rows = [_required_row(written[-1])]
    for line in reversed(written[:-1]):
        row = _row(line)
        if row is None:
            break
        rows.append(row)
    return rows[::-1]


def select(rows: Rows, size: int, allows_matrix: bool, allows_log: bool) -> Array:
    """The last `size` numbers, or `size` rows of equal length if a matrix is allowed."""
    if allows_matrix and len(rows) == size and len(set(map(len, rows))) == 1:
        return np.array(rows) if len(rows[0]) > 1 else np.ravel(rows)
    totals = list(itertools.accumulate(len(row) for row in reversed(rows)))
    if size in totals:
        first = len(rows) - 1 - totals.index(size)
        # Numbers above the result are a log only if they could not be more of the same.
        if first == 0 or (allows_log and len(rows[first - 1]) != len(rows[first])):
            return np.concatenate(rows[first:])
    shown = " / ".join(" ".join(f"{value:g}" for value in row) for row in rows[-4:])
    raise OutputError(
        f"the output ends with {totals[-1]} numbers, but {size} are declared: {_quote(shown)}. "
        "Correct size, or say where the result is with lines or pattern"
    )


def _matched_rows(text: str, pattern: str) -> Rows:
    matches = list(re.finditer(pattern, text, re.MULTILINE))
    if not matches:
        raise OutputError(f"{pattern!r} is not in the output, which ends {text[-200:].strip()!r}")
    match, rows = matches[-1], []
    for group in range(1, match.re.groups + 1) if match.re.groups else [0]:
        if match[group] is None:
            continue
        start, end = match.span(group)
        line = text[text.rfind("\n", 0, start) + 1 : end] + text[end:].partition("\n")[0]
        word_end = re.match(r"[^\s;]*", text[end:])
        rest = word_end[0] if word_end else ""
        last_word = (match[group].split() or [""])[-1]
        is_cut = re.match(r"\.?\d|[edq][+-]?\d|[+-]\d{3}$", rest, re.I) or (
            re.match(r",\d", rest) and _COMMA_IN_DIGITS.match(last_word + rest)
        )
        if is_cut and not match[group][-1:].isspace():
            raise OutputError(f"the pattern ends inside a number in {_quote(line)}; try (\\S+)")
        rows += [_required_row(part) for part in match[group].strip().split("\n") if part.strip()]
    if not rows:
        raise OutputError(f"{pattern!r} captured nothing in {_quote(match[0])}")
    return rows


def _required_row(line: str) -> list[float]:
    row = _row(line)
    if row is None:
        raise OutputError(
            f"expected only numbers in {_quote(line)}. Print the result last, on lines of its "
            r"own, or pick it out with a pattern such as 'cost = (\S+)'"
        )
    return row


def _row(line: str) -> list[float] | None:
    """`None` for a line that is not all numbers."""
    bare = line.replace("\N{MINUS SIGN}", "-").strip().strip("[]").strip().removesuffix(",")
    row = []
    for word in _SEPARATOR.split(bare.removesuffix(";").strip()):
        number = _number(word)
        if number is None:
            return None
        row.append(number)
    if _COMMA_IN_DIGITS.search(bare) or _GROUPED_DIGITS.search(bare):
        raise OutputError(
            f"{_quote(line)} is ambiguous: it may hold a decimal comma or grouped thousands. "
            'Print decimal points, and spaces between numbers; env={"LC_ALL": "C"} may do it'
        )
    return row


def _number(word: str) -> float | None:
    if _DECIMAL.fullmatch(word):
        return float(word.lower().replace("d", "e").replace("q", "e"))
    if match := _BARE_EXPONENT.fullmatch(word):
        return float(f"{match[1]}e{match[2]}")
    if match := _NON_FINITE.fullmatch(word):
        return float(f"{match[1]}inf" if match[2] else "nan")
    return None


def _quote(line: str) -> str:
    return repr(line if len(line) <= _LONGEST_QUOTE else f"...{line[-_LONGEST_QUOTE:]}")
