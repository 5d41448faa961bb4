"""Numbers that outgrow a fixed field: they touch what stands before them, or become stars.

A pattern then misses the number, and takes an earlier step's or another column's. To see whether
it did, the fields are given room again, and the pattern is tried on that text.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lovomodel._evaluation.command.numbers import OutputError, quote

Spans = Sequence[tuple[int, int]]

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[edq][-+]?\d+)?"
# A field is a number with the spaces that pad it.
_FIELD = re.compile(rf"(?<! ) *+{_NUMBER}", re.IGNORECASE)
_PRINTED = re.compile(rf" *+(?:{_NUMBER}|\*+|[-+]?(?:inf(?:inity)?|nan))", re.IGNORECASE)
# Two words, as in 'energy ='. The words before them may change from step to step.
_LABEL = re.compile(r"(?:\S+ +)?\S+\s*\Z")
_LONGEST_LABEL = 80
# Three numbers that all touch can be parted in four ways.
_ATTEMPTS = 4
# More than a line of fixed columns holds. The work on a line may grow with their square.
_MOST_FIELDS = 200
_ZEROS = str.maketrans("123456789", "0" * 9)
# A rule or a heading, such as '*** total energy ***'.
_BANNER = re.compile(r"\s*\*\D*\*\s*")
# Fewer stars are a power, or emphasis. A minus sign after a digit begins the next column.
_CROWDED = re.compile(r"\*{3,}|(?<=\d)(?=-\d+\.\d)")


class _Field(NamedTuple):
    text: str
    is_captured: bool

    def with_room(self, printed: str, fills_columns: bool) -> str:
        """What a later step printed in this field, as it would look if it fitted."""
        padding = len(self.text) - len(self.text.lstrip())
        is_full = fills_columns and not printed.startswith(" " * padding)
        if "*" not in printed and not is_full:
            return printed
        if self.is_captured:
            return self.text
        # The pattern may select by this field, as in 'case 1', so it must not get the match's.
        return re.sub(r"\d", "9", self.text) if "*" in printed else " " * padding + printed.lstrip()


@dataclass(frozen=True)
class Columns:
    """Adjacent fields of a match, after their label. Without one, they begin the line."""

    label: str
    fields: tuple[_Field, ...]
    line_length: int

    def with_room(self, line: str, attempt: int) -> str:
        """The line with room in its full fields. Each `attempt` parts them in another way."""
        if self.label not in line or (len(line) != self.line_length and _BANNER.fullmatch(line)):
            return line
        head, *tails = line.split(self.label) if self.label else ("", line)
        return self.label.join([head, *(self._first_with_room(tail, attempt) for tail in tails)])

    def _first_with_room(self, text: str, attempt: int) -> str:
        # Only their widths part numbers that touch, but C widens a full field and shifts the rest.
        # So each is read both ways. `readings` has the text so far, by the position it ends at.
        readings, width = {0: ""}, 0
        for field in self.fields:
            width += len(field.text)
            longer: dict[int, str] = {}
            for position, before in readings.items():
                exact = _PRINTED.fullmatch(text, position, position + len(field.text))
                for printed in filter(None, [exact, _PRINTED.match(text, position)]):
                    room = field.with_room(printed[0], printed.end() >= width)
                    longer.setdefault(printed.end(), before + room)
            if not longer:
                return text
            readings = longer
        changed = [room + text[end:] for end, room in readings.items() if room != text[:end]]
        return changed[attempt % len(changed)] if changed else text


def columns_of(match: re.Match[str], captures: Spans) -> list[Columns]:
    """The fields on the lines where the match or a capture begins, and where it ends."""
    text = match.string
    places = match.start(), *(start for start, _ in captures), match.end() - 1
    starts = sorted({text.rfind("\n", 0, place) + 1 for place in places})
    found = (columns for start in starts for columns in _columns_in(match, start, captures))
    return list({(c.label, *(len(f.text) for f in c.fields)): c for c in found}.values())


def check_no_later_overflow(
    pattern: re.Pattern[str], layout: Sequence[Columns], text: str, start: int, end: int
) -> None:
    """Refuse a full field after `end` that the pattern, tried from `start`, would have taken."""
    first = text.rfind("\n", 0, end) + 1
    lines = text[first:].split("\n")
    # The rows of a long table differ in little but their digits, so each shape is tried once.
    shapes = text[first:].translate(_ZEROS).split("\n")
    full = {shape for shape in set(shapes) if _with_room(shape, layout, 0) != shape}
    rows = [row for row, shape in enumerate(shapes) if shape in full]
    for attempt in range(_ATTEMPTS if rows else 0):
        roomy = lines.copy()
        for row in rows:
            roomy[row] = _with_room(lines[row], layout, attempt)
        if not roomy[0].startswith(text[first:end]):  # the match itself stays as it is
            roomy[0] = lines[0]
        changed = text[:first] + "\n".join(roomy)
        for match in pattern.finditer(changed, start):
            top, bottom = (changed.count("\n", first, edge) for edge in match.span())
            for row in range(top, bottom + 1) if match.end() > end else ():
                if lines[row] != roomy[row]:
                    raise _overflow("an earlier step's number", lines[row])


def check_no_skipped_overflow(match: re.Match[str], captures: Spans) -> None:
    """Refuse a match that passes over a full field, and takes a later number in its place."""
    text = match.string
    edges = [match.start(), *(end for _, end in captures)]
    for edge, (start, end) in zip(edges, captures, strict=False):
        *_, crowded = None, *_CROWDED.finditer(text, edge, start)
        if crowded is None or _BANNER.fullmatch(line := _line_at(text, crowded.start())):
            continue
        room = f" {text[start:end]} " if crowded[0] else " "
        roomy = text[: crowded.start()] + room + text[crowded.end() :]
        if again := match.re.match(roomy, match.start()):
            moved = start + len(roomy) - len(text)
            spans = map(again.span, range(1, match.re.groups + 1))
            # A pattern that counts columns now cuts the numbers, which shows nothing.
            if any(crowded.start() < a < moved and _is_word(roomy, a, b) for a, b in spans):
                raise _overflow("a later number", line)


def _with_room(line: str, layout: Sequence[Columns], attempt: int) -> str:
    for columns in layout:
        line = columns.with_room(line, attempt)
    return line


def _is_word(text: str, start: int, end: int) -> bool:
    return text[start - 1 : end + 1].split() == [text[start:end]]


def _columns_in(match: re.Match[str], start: int, captures: Spans) -> Iterator[Columns]:
    line = _line_at(match.string, start)
    runs: list[tuple[str, list[_Field]]] = []
    end = 0
    for field in _FIELD.finditer(line):
        if start + field.start() >= match.end():
            break
        if not runs or field.start() > end:
            label = _LABEL.search(line, max(end, field.start() - _LONGEST_LABEL), field.start())
            runs.append((label[0] if label else line[end : field.start()], []))
        end = field.end()
        is_captured = any(first < start + end <= last for first, last in captures)
        runs[-1][1].append(_Field(field[0], is_captured))
    return (Columns(label, tuple(fields[:_MOST_FIELDS]), len(line)) for label, fields in runs)


def _line_at(text: str, position: int) -> str:
    end = text.find("\n", position)
    return text[text.rfind("\n", 0, position) + 1 : end if end >= 0 else len(text)]


def _overflow(taken: str, line: str) -> OutputError:
    advice = "Print it in a wider field"
    if "*" not in line:
        advice += r", or let the pattern do without the space before it, as in 'cost =\s*(\S+)'"
    return OutputError(
        f"a number is too wide for its field in {quote(line.strip())}, so the pattern takes "
        f"{taken}. {advice}"
    )
