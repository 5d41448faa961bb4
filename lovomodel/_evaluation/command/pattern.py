"""The result that a user's regular expression picks out, unless it takes part of a number."""

import re
from collections.abc import Iterator

from lovomodel._caps import MIB
from lovomodel._evaluation.command.log import Log
from lovomodel._evaluation.command.matlab import check_unscaled
from lovomodel._evaluation.command.numbers import (
    COMMA_IN_DIGITS,
    OutputError,
    Rows,
    quote,
    read_row,
    required_row,
)
from lovomodel._evaluation.command.overflow import (
    check_no_later_overflow,
    check_no_skipped_overflow,
    columns_of,
)

# `reach` is the most bytes that a match may span. A long log is searched from its end, in pieces
# of this many times that, each with a margin of `reach` bytes on either side.
_PIECE = 4
# More characters than any number has.
_CONTEXT = 80
_CUT = "\0"

_MINUS = "\\-\N{MINUS SIGN}\N{EN DASH}"
_THOUSANDS = "'’_\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_TIMES_TEN = r"[ ]?(?:[x×·*][ ]?10[ ]?(?:\^|\*\*|(?=[⁻⁰¹²³⁴-⁹]))|\*\^)"
# Each matches a line in which `_CUT` marks an edge of a capture, if that lies within one number.
_WITHIN_NUMBER = re.compile(
    rf"""
      \d\0\.?\d | (?<!\.)\.\0\d(?<![a-z]\.\0\d) | \.\0\#       # digits; a row of dots is no point
    | [\d.]\0\.?[edq][+{_MINUS}]?\d | \d\0\.\#                 # before an exponent, or 1.#INF
    | \d\.?[edq]\0[+{_MINUS}]?\d | \d\.?[edq][+{_MINUS}]\0\d   # within an exponent
    | \.\d+\0[+-]\d{{3}}(?![\d.]) | \.\d+[+-]\0\d{{3}}(?![\d.])    # Fortran's 1.0-100
    | \.\d+\0[ ]e[+-]\d | \.\d+(?:\0e[ ]|e[ ]\0)\d\d\b          # 1.5 E+03, 1.5E 03
    | \.\d+[ ]e[+-]?\0[+-]?\d
    | [\d.]\0{_TIMES_TEN} | [\d.]{_TIMES_TEN}[({{]?[+{_MINUS}]?\0
    | \d\0[{_THOUSANDS}]\d{{3}}(?!\d) | \d[{_THOUSANDS}]\0\d{{3}}(?!\d)
    | (?<![\w.+-])[+-]?\d{{1,3}}(?:\0[ ]|[ ]\0)0\d\d(?!\d)     # 1 050
    """,
    re.VERBOSE | re.IGNORECASE,
)
_LOST_SIGN = re.compile(rf"[{_MINUS}]\0\.?\d")
# These also separate numbers, as a pattern shows by spelling the character out beside its group.
_MAYBE_WITHIN = {
    ",": re.compile(
        r"(?<![\w.,])(?:\d+,\0\d+|\d{1,3}(?:,\d{3})*,\0\d{3}(?:,\d{3})*(?:\.\d*)?"
        r"|\d{1,3}(?:\.\d{3})+,\0\d+)(?![\d.]|,\d)"
    ),
    "/": re.compile(r"(?<![\w./])\d+(?:\0/|/\0)\d+(?![\d./])"),
}
# Spellings that a pattern may fail to match, with plain digits of the same length for each.
_SPELLINGS = (
    (re.compile(rf"[+{_MINUS}](?<![\w.].)(?=\.?\d|inf|nan)", re.IGNORECASE), "0"),
    (re.compile(r"[edqEDQ](?<=[\d.].)[+-](?=\d)"), "00"),
    (re.compile(r"[edqEDQ](?<=[\d.].)(?=\d)"), "0"),
    (re.compile(r"(?<![a-z])infinity\b", re.IGNORECASE), "0.000000"),
    (re.compile(r"(?<![a-z])(?:inf|nan)\b", re.IGNORECASE), "0.0"),
)


def matched_rows(log: Log, pattern: str, reach: int) -> Rows:
    """The numbers in the groups of the last match. In a long log it may span `reach` bytes."""
    compiled = re.compile(pattern, re.MULTILINE)
    match, stop = _last_match(log, compiled, reach)
    if match is None:
        raise OutputError(f"{pattern!r} is not in the output, which ends {log.tail(200).strip()!r}")
    rows = []
    for group in _groups(match):
        _check_whole(match, group)
        rows += [required_row(part) for part in match[group].split("\n") if part.strip()]
    if not rows:
        raise OutputError(f"{pattern!r} captured nothing in {quote(match[0])}")
    captures = [_stripped_span(match, group) for group in _groups(match)]
    check_no_skipped_overflow(match, captures)
    layout = columns_of(match, captures)
    for text, start, end in _later_text(log, match, stop, reach):
        # Most of a long log holds no label of the result, and is passed over quickly.
        labels = [columns.label for columns in layout if text.find(columns.label, end) >= 0]
        if labels:
            check_no_later_overflow(compiled, layout, text, start, end)
        if any(labels):
            _check_no_later_spelling(compiled, text, end)
    # The last step may have no label, or another that the pattern allows.
    _check_no_later_spelling(compiled, text, max(end, len(text) - MIB))
    return rows


def matched_text(log: Log, pattern: str, reach: int) -> str | None:
    """The groups of the last match, if there is one and they are not just numbers."""
    match, _ = _last_match(log, re.compile(pattern, re.MULTILINE), reach)
    if match is None:
        return None
    text = " ".join(match[group].strip() for group in _groups(match))
    lines = (line for line in text.split("\n") if line.strip())
    return text if any(read_row(line) is None for line in lines) else None


def _last_match(log: Log, pattern: re.Pattern[str], reach: int) -> tuple[re.Match[str] | None, int]:
    """The match, and the end of the piece of the log in which it begins."""
    stop = log.size
    while True:
        start = stop - _PIECE * reach if stop > (_PIECE + 1) * reach else 0
        text = log.text(start - reach, stop + reach)
        # A match in a margin may owe something to the cut, and belongs to another piece.
        first = len(log.text(start - reach, start))
        last = len(text) - len(log.text(stop, stop + reach)) if stop < log.size else len(text)
        is_whole, found = start == 0 and stop == log.size, None
        for match in pattern.finditer(text):
            begins, ends = match.span()
            is_cut = ends == len(text) and begins <= last and stop + reach < log.size
            if not is_whole and (is_cut or ends - begins >= (first or reach)):
                raise OutputError(
                    f"a match of {pattern.pattern!r} spans more than {reach // MIB} MiB of a long "
                    "log; match the lines of the result alone, or write them to an output_file"
                )
            if first <= begins <= last:
                found = match
        if found or start == 0:
            return found, stop
        stop = start


def _later_text(
    log: Log, match: re.Match[str], stop: int, reach: int
) -> Iterator[tuple[str, int, int]]:
    """The log from the match on, in pieces that overlap, with the span of the match in each."""
    text, (start, end) = match.string, match.span()
    while stop + reach < log.size:
        yield text[: max(end, text.rfind("\n"))], start, end  # without the line that is cut
        text = log.text(stop, stop + (_PIECE + 1) * reach)
        start = end = text.find("\n") + 1
        stop += _PIECE * reach
    yield text, start, end


def _groups(match: re.Match[str]) -> list[int]:
    groups = range(1, match.re.groups + 1) if match.re.groups else [0]
    return [group for group in groups if match[group] and match[group].strip()]


def _stripped_span(match: re.Match[str], group: int) -> tuple[int, int]:
    start, captured = match.start(group), match[group]
    return start + len(captured) - len(captured.lstrip()), start + len(captured.rstrip())


def _check_whole(match: re.Match[str], group: int) -> None:
    """Refuse a group that begins or ends inside a number."""
    text, pattern, captured = match.string, match.re.pattern, match[group]
    start, end = _stripped_span(match, group)
    check_unscaled(text, start)
    for edge, verb in (start, "begins"), (end, "ends"):
        before = text[max(edge - _CONTEXT, 0) : edge].rpartition("\n")[2].replace(_CUT, " ")
        after = text[edge : edge + _CONTEXT].partition("\n")[0].replace(_CUT, " ")
        if _is_within_number(before, after, pattern):
            raise OutputError(
                f"the pattern {verb} inside a number in {quote(before + after)}, and takes "
                f"{quote(captured.strip())}; capture it whole, as in 'cost = (\\S+)'"
            )


def _is_within_number(before: str, after: str, pattern: str) -> bool:
    marked = before + _CUT + after
    if _WITHIN_NUMBER.search(marked):
        return True
    if _LOST_SIGN.search(marked):
        # The hyphen of a label such as run-7 is no sign, if the pattern spells it out.
        return not (before[-2:-1].isalnum() and "-(" in pattern)
    if re.match(r",\d", after) and (digits := re.search(r"[\w.+-]+\Z", before)):
        return bool(COMMA_IN_DIGITS.match(digits[0] + after))
    return any(
        within.search(marked) and f"{character}(" not in pattern and f"){character}" not in pattern
        for character, within in _MAYBE_WITHIN.items()
    )


def _check_no_later_spelling(pattern: re.Pattern[str], text: str, position: int) -> None:
    """A pattern that misses a sign, exponent or NaN would give an earlier iteration's value."""
    first = max(position - _CONTEXT, 0)
    plain = text = text[first:]
    for spelling, digits in _SPELLINGS:
        plain = spelling.sub(digits, plain)
    for match in pattern.finditer(plain, position - first) if plain != text else ():
        is_respelt = any(text[slice(*match.span(g))] != match[g] for g in _groups(match))
        if is_respelt and not pattern.match(text, match.start()):
            start = text.rfind("\n", 0, match.start()) + 1
            line = text[start : match.end()] + text[match.end() :].partition("\n")[0]
            raise OutputError(
                f"the pattern matches earlier output, but not the number in {quote(line.strip())}"
                "; capture any number, as in 'cost = (\\S+)'"
            )
