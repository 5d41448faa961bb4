"""What the plots of comparisons and of profiles share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from lovomodel._solving.plotting import literal

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DASHES = ("-", "--", "-.", ":")


def line_style(index: int) -> dict[str, Any]:
    """Dashes as well as colours, so that lines can be told apart where they overlap."""
    return {"color": f"C{index % 10}", "linestyle": _DASHES[index % len(_DASHES)]}


def add_legend(owner: "Axes | Figure", lines: Mapping[str, "Artist"], **placement: Any) -> None:
    if not lines:
        return
    # Matplotlib hides or warns of labels that start with an underscore, so they are set after.
    legend = owner.legend(list(lines.values()), ["."] * len(lines), **placement)
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set_text(literal(name))
