"""The display of an array by MATLAB and Octave, whose rows alone are not its values."""

import re

from lovomodel._evaluation.command.numbers import OutputError, quote

_FACTOR = re.compile(r"(?<![\w.])1\.0+e[+-]\d+ *\*(?![*^])", re.IGNORECASE)
_COLUMNS = re.compile(r"[ \t]*Columns? (\d+)(?: (?:through|and) \d+)?:?[ \t]*$", re.MULTILINE)
_ROW = re.compile(r"(?:[-+\d. \ti]|NaN|Inf)*+")
_ADVICE = r"Print the result itself, with all its digits: fprintf('%.17g\n', value)"


def check_unscaled(text: str, position: int) -> None:
    """Refuse a number at this position if it is a common scale factor, or stands under one.

    The factor leaves small entries few digits or none, so the product would be no answer either.
    """
    line_end = position + len(text[position:].partition("\n")[0])
    star = text.rfind("*", 0, line_end)
    factor = _FACTOR.search(text, max(text.rfind("\n", 0, max(star, 0)), 0), star + 1)
    if factor and factor.start() <= position and _is_one_array(text[factor.end() : position]):
        raise OutputError(
            f"{quote(factor[0])} is MATLAB's common scale factor of the numbers under it. {_ADVICE}"
        )


def check_all_columns(line_above: str) -> None:
    """Refuse rows that are only the last columns of a wide array."""
    heading = _COLUMNS.match(line_above)
    if heading and heading[1] != "1":
        raise OutputError(f"{quote(line_above.strip())} heads only a part of an array. {_ADVICE}")


def _is_one_array(text: str) -> bool:
    """A blank line ends the rows of an array, unless a heading brings more columns."""
    has_rows = has_ended = False
    *lines, beginning = text.split("\n")
    for line in lines:
        if _COLUMNS.match(line):
            has_rows = has_ended = False
        elif not line.strip():
            has_ended = has_rows
        elif has_ended or not _ROW.fullmatch(line):
            return False
        else:
            has_rows = True
    return not has_ended and bool(_ROW.fullmatch(beginning))
