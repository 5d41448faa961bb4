"""Numbers as programs read and print them. Whatever could be misread is an error."""

import re

import numpy as np

from lovomodel._arrays import Array

Rows = list[list[float]]

_SEPARATOR = re.compile(r"[ \t]*[,;][ \t]*|[ \t]+")
_DECIMAL = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([edq][+-]?\d+)?", re.ASCII | re.IGNORECASE)
# Fortran drops the letter before an exponent of three digits: 1.0-100.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NON_FINITE = re.compile(
    r"([+-]?)(?:(inf|infinity|1\.#inf0*)|nan(\(\w*\))?|1\.#(ind|qnan)0*)", re.I
)
# 1,5 or 1,234.5 or 1.234,5. Between other decimals, as in 0.5,2.5, a comma only separates.
COMMA_IN_DIGITS = re.compile(r"(?<![\w.+-])[+-]?(\d+,\d|\d{1,3}\.\d{3},\d+(?![\d.]))", re.ASCII)
_GROUPED_DIGITS = re.compile(r"(?<![\w.+-])[+-]?\d{1,3} 0\d\d(?!\d)", re.ASCII)
_NUMBERS_AND_STARS = re.compile(r"[-+.\d\sedq*]+", re.IGNORECASE)
_LONGEST_QUOTE = 200


class OutputError(Exception):
    """The output holds no result, or one that can be read in two ways."""


def as_real(value: float) -> str:
    """The shortest digits that read back as the same number, always with a decimal point.

    Without one, YAML 1.1 reads 1e-05 as text, and Fortran's F and E formats shift its digits.
    """
    text = repr(float(value))
    return text if "." in text else text.replace("e", ".0e")


def read_row(line: str) -> list[float] | None:
    """`None` for a line that is not all numbers."""
    bare = line.replace("\N{MINUS SIGN}", "-").strip().strip("[]").strip().removesuffix(",")
    row = []
    for word in _SEPARATOR.split(bare.removesuffix(";").strip()):
        number = _number(word)
        if number is None:
            return None
        row.append(number)
    if COMMA_IN_DIGITS.search(bare) or _GROUPED_DIGITS.search(bare):
        raise OutputError(
            f"{quote(line)} is ambiguous: it may hold a decimal comma or grouped thousands. "
            'Print decimal points, and spaces between numbers; env={"LC_ALL": "C"} may do it'
        )
    return row


def required_row(line: str) -> list[float]:
    row = read_row(line)
    if row is None:
        raise not_numbers(line)
    return row


def flat(rows: Rows) -> Array | float:
    """A float for one number, else a flat array."""
    numbers = np.concatenate(rows)
    return numbers if len(numbers) > 1 else float(numbers[0])


def not_numbers(line: str) -> OutputError:
    if "**" in line and _NUMBERS_AND_STARS.fullmatch(line):
        return OutputError(
            f"{quote(line)} has stars where a number should be, as Fortran prints one that is too "
            "wide for its field. Print the result last, and in a wider field"
        )
    return OutputError(
        f"expected only numbers in {quote(line)}. Print the result last, on lines of its "
        r"own, or pick it out with a pattern such as 'cost = (\S+)'"
    )


def _number(word: str) -> float | None:
    if _DECIMAL.fullmatch(word):
        return float(word.lower().replace("d", "e").replace("q", "e"))
    if match := _BARE_EXPONENT.fullmatch(word):
        return float(f"{match[1]}e{match[2]}")
    if match := _NON_FINITE.fullmatch(word):
        return float(f"{match[1]}inf" if match[2] else "nan")
    return None


def quote(line: str) -> str:
    return repr(line if len(line) <= _LONGEST_QUOTE else f"...{line[-_LONGEST_QUOTE:]}")
