"""Tables for terminals, notebooks and spreadsheets, in which every name stays text."""

import csv
import html
import io
from collections.abc import Collection, Iterable, Sequence

_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """Spell out line breaks and terminal escapes."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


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


def as_html(header: Sequence[str], rows: Iterable[Sequence[str]], notes: Iterable[str]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    table = f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"
    footer = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    # These classes keep a notebook's MathJax from reading $...$ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{footer}</div>'


def as_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_inert(cell) for cell in row] for row in rows)
    return out.getvalue()


def _inert(cell: object) -> object:
    """A leading apostrophe tells a spreadsheet that the cell is not a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
