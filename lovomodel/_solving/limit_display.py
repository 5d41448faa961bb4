"""The table of limits in a printed result: which bind, and what relaxing each is worth."""

import math
from collections.abc import Mapping

import numpy as np

from lovomodel import _tables as tables
from lovomodel._solving.display import MOST_EXPLAINED, Table, listed
from lovomodel._solving.limit_sides import Side, at_limit_and_dropped, entry_name, sides
from lovomodel._solving.result_parts import LimitReport

_HEADER = ("limit", "value", "state", "price", "if 1% looser")
_PRICES = "A price is the change in fun for a unit rise of the limit, to first order."
_OF_ARRAYS = " For an array, all entries rise."


def limit_table(limits: Mapping[str, LimitReport], maximize: bool) -> Table:
    """What is broken comes first, and then what binds, by its worth."""
    found = [side for name, limit in limits.items() for side in sides(name, limit)]
    found.sort(key=_urgency)
    priced = [side for side in found if _has_price(side)]
    columns = len(_HEADER) if priced else _HEADER.index("price")
    rows = (_row(side, limits[side.name], maximize)[:columns] for side in found)
    notes = [_PRICES + _OF_ARRAYS * any(side.entry for side in priced)] if priced else []
    trimmed = [_kept_note(name, limit) for name, limit in limits.items() if limit.keep]
    shown = tables.shortened(rows, len(found), "limits", MOST_EXPLAINED)
    return Table(_HEADER[:columns], shown, ("limit", "value", "state"), trimmed + notes)


def _kept_note(name: str, limit: LimitReport) -> str:
    at_limit, dropped = (
        listed([entry_name(limit, at) for at in entries.tolist()])
        for entries in at_limit_and_dropped(limit)
    )
    return f"Entries of {tables.printable(name)} at the limit: {at_limit}; dropped: {dropped}."


def _has_price(side: Side) -> bool:
    return bool(side.binding) and not side.is_broken and math.isfinite(side.price)


def _urgency(side: Side) -> tuple[bool, bool, float]:
    size = side.worth if _has_price(side) else side.share
    return not side.is_broken, not side.binding, -size


def _row(side: Side, limit: LimitReport, maximize: bool) -> list[str]:
    size = np.size(limit.value)
    where = f" in {side.binding} of {size}" if side.entry else ""
    if side.is_broken:
        state = f"broken{where}, by up to {side.gap}" if where else f"broken by {side.gap}"
    elif side.binding:
        state = f"binds{where}"
    else:
        state = f"{side.gap} to spare" if side.excess < 0 else "just met"
    rule = f"{side.name} {side.relation} {side.bound:.6g}"
    gain = side.worth / 100 if maximize else -side.worth / 100
    return [
        rule + (f" in {limit.keep} of {size}" if limit.keep else ""),
        f"{side.value:.6g}" + (f" at {side.entry}" if side.entry else ""),
        state,
        f"{side.price:.4g}" if _has_price(side) else "",
        f"{gain:+.3g}" if _has_price(side) and gain else "",
    ]
