"""Tables for terminals and notebooks, in which every name stays text."""

import html
import itertools
import math
import textwrap
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

_WIDTH = 88
# A summary stays short however large the problem.
MOST_LISTED = 8
_LEFT = "text-align: left; vertical-align: top; white-space: pre-wrap"


def printable(text: str) -> str:
    """Spell out line breaks and terminal escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def printable_lines(text: str) -> str:
    """Spell out terminal escapes in a text of several lines."""
    return "\n".join(map(printable, text.expandtabs().split("\n")))


def numbers(value: ArrayLike, most: int = 2 * MOST_LISTED) -> str:
    """Six digits of each entry, with a line for each row; only the ends of more than `most`."""
    return np.array2string(
        np.asarray(value, dtype=float),
        max_line_width=10 * _WIDTH,
        threshold=most,
        edgeitems=min(3, most // 3),
        separator=", ",
        formatter={"float_kind": lambda entry: f"{entry:.6g}"},
    )


def clipped(text: str, width: int) -> str:
    """Text on one line, for a cell."""
    line = " ".join(text.split())
    return line if len(line) <= width else f"{line[: width - 3]}..."


def shortened(
    rows: Iterable[Sequence[str]], total: int, noun: str, most: int = MOST_LISTED
) -> list[Sequence[str]]:
    """The first of `total` rows, and one that counts the others."""
    first = list(itertools.islice(rows, most))
    if total > len(first):
        first.append(["...", f"{total - len(first)} more {noun}", *[""] * (len(first[0]) - 2)])
    return first


def fields_as_text(fields: Sequence[Sequence[str]]) -> str:
    """Pairs of a label and a text, which may have several lines."""
    labels = [printable(label) for label, _ in fields]
    margin = max(map(len, labels)) + 2
    width = max(_WIDTH - margin, _WIDTH // 2)
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    blocks = []
    for label, (_, text) in zip(labels, fields, strict=True):
        lines = [piece for line in text.split("\n") for piece in wrapper.wrap(printable(line))]
        blocks.append(label.ljust(margin) + f"\n{' ' * margin}".join(lines))
    return "\n".join(blocks)


def fields_as_html(fields: Iterable[Sequence[str]]) -> str:
    rows = (f"<tr>{_cell('th', label)}{_cell('td', text)}</tr>" for label, text in fields)
    return _block(f"<table><tbody>{''.join(rows)}</tbody></table>")


def as_text(header: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[str]) -> str:
    """Columns are aligned right, but for those whose heading is in `left`."""
    lines = [[printable(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(
            cell.ljust(width) if heading in left else cell.rjust(width)
            for heading, cell, width in zip(header, line, widths, strict=True)
        ).rstrip()
        for line in lines
    )


def as_html(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    notes: Iterable[str] = (),
    left: Collection[str] = (),
) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        pairs = zip(header, cells, strict=True)
        return f"<tr>{''.join(_cell(tag, cell, heading in left) for heading, cell in pairs)}</tr>"

    body = "".join(line("td", row) for row in rows)
    table = f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
    return _block(table + "".join(f"<p>{html.escape(note)}</p>" for note in notes))


def wrapped(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, break_long_words=False, break_on_hyphens=False)


def paragraph(text: str) -> str:
    return _block(f"<p>{html.escape(text)}</p>")


def _cell(tag: str, text: str, is_left: bool = True) -> str:
    style = f' style="{_LEFT}"' if is_left else ""
    return f"<{tag}{style}>{html.escape(text)}</{tag}>"


def _block(content: str) -> str:
    # These classes keep a notebook's MathJax from reading $...$ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def with_error(value: float, error: float) -> str:
    """Two digits of the error, and the value to the same place."""
    if not 0 < error < math.inf:
        return f"{value:.6g} ± {error:g}"
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    first = int(f"{max(abs(value), error):.1e}".partition("e")[2])
    if first - place > 12:  # an exact fit, whose error is rounding
        return f"{value:.12g} ± {error:.1e}"
    if first < -4 or place > 4:
        return f"{value:.{first - place}e} ± {error:.1e}"
    decimals = max(-place, 0)
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"
