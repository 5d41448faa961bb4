"""Reading a `LimitReport` as an engineer does: by the sides that bind, are broken, or come near."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, Indices
from lovomodel._problem.specification import RELATIVE_TOLERANCE
from lovomodel._solving.result_parts import LimitReport

# A message names so many limits.
_MOST_NAMED = 3


class Side(NamedTuple):
    """One side of a limit, by its tightest entry.

    Attributes:
        entry: The index of that entry, such as `[3]`; empty for a number.
        relation: `<=`, `>=` or `==`.
        excess: How far the value lies beyond the bound; negative if there is room.
        binding: How many entries bind on this side, or break it if it `is_broken`.
        price: The sum of their prices.
        worth: The size of the change in `fun` per relative change of their bounds.
    """

    name: str
    entry: str
    relation: str
    value: float
    bound: float
    excess: float
    is_broken: bool
    binding: int
    price: float
    worth: float

    @property
    def share(self) -> float:
        """The excess over the bound's size. A bound of zero has none, and gives the excess."""
        return self.excess / (abs(self.bound) or 1.0)

    @property
    def gap(self) -> str:
        """The distance from the bound, in words."""
        return percent(abs(self.share)) if self.bound else f"{abs(self.excess):.3g}"

    @property
    def direction(self) -> str:
        return "above" if self.value > self.bound else "below"


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if 0.1 <= share < 1e4 else f"{100 * share:.2g}%"


def _entries(limit: LimitReport) -> tuple[Array, Array, NDArray[np.str_], Array, Array, Indices]:
    """The value, nearer bound, relation, excess and price of each, and those that are kept."""
    parts = np.broadcast_arrays(limit.value, limit.lower, limit.upper, limit.price)
    value, lower, upper, price = (part.ravel() for part in parts)
    excess = np.maximum(lower - value, value - upper)
    bound = np.where(lower - value > value - upper, lower, upper)
    relation = np.where(lower == upper, "==", np.where(bound == lower, ">=", "<="))
    kept = np.sort(np.argsort(excess, kind="stable")[: limit.keep])
    return value, bound, relation, excess, price, kept


def entry_name(limit: LimitReport, at: int) -> str:
    return str([int(i) for i in np.unravel_index(at, np.shape(limit.value))] or "")


def at_limit_and_dropped(limit: LimitReport) -> tuple[Indices, Indices]:
    """The kept entries that lie at the limit, and those that `keep` leaves out, in C order."""
    _, bound, _, excess, price, kept = _entries(limit)
    is_at = np.isfinite(bound) & (np.abs(excess) <= RELATIVE_TOLERANCE * np.abs(bound))
    is_at |= (price != 0) & limit.is_met
    return kept[is_at[kept]], np.setdiff1d(np.arange(len(excess)), kept)


def sides(name: str, limit: LimitReport) -> list[Side]:
    """Those that are broken; or else those that bind; or else the nearest."""
    value, bound, relation, excess, price, kept = _entries(limit)
    kept = kept[np.isfinite(bound[kept])]
    share = np.zeros(len(value))
    share[kept] = excess[kept] / np.where(bound[kept] == 0, 1.0, np.abs(bound[kept]))

    def side(entries: Indices, binding: Indices) -> Side:
        at = int(entries[share[entries].argmax()])
        return Side(
            name,
            entry_name(limit, at),
            str(relation[at]),
            float(value[at]),
            float(bound[at]),
            float(excess[at]),
            is_broken=not limit.is_met,
            binding=len(binding),
            price=float(price[binding].sum()),
            worth=float(np.abs(price[binding] * bound[binding]).sum()),
        )

    # A price that is not known is NaN, and only an entry that may bind has such a one.
    chosen = kept[price[kept] != 0] if limit.is_met else _broken(kept, share)
    if not chosen.size:
        return [side(kept, chosen)] if kept.size else []
    groups = (chosen[relation[chosen] == kind] for kind in ("==", ">=", "<="))
    return [side(group, group) for group in groups if group.size]


def faults(limits: Mapping[str, LimitReport]) -> list[Side]:
    """The worst side of each limit that is broken, and the worst of those first."""
    broken = (sides(name, limit) for name, limit in limits.items() if not limit.is_met)
    worst = (max(found, key=lambda side: side.share) for found in broken)
    return sorted(worst, key=lambda side: -side.share)


def at_fault(limits: Mapping[str, LimitReport]) -> str:
    """The limits that are broken, in words."""
    found = [
        f"{s.name!r}{s.entry} is {s.value:.7g}, {s.direction} its limit of {s.bound:.7g}"
        for s in faults(limits)
    ]
    more = len(found) - _MOST_NAMED
    return "; ".join(found[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")


def violation(limits: Mapping[str, LimitReport]) -> float:
    """The largest `share` of a limit that is broken; 0 if all are met."""
    return next((side.share for side in faults(limits)), 0.0)


def standing(value: float, limits: Mapping[str, LimitReport], maximize: bool) -> tuple[float, ...]:
    """A key that ranks feasible points by value, then the others by violation, then failures."""
    missed = violation(limits) if math.isfinite(value) else math.inf
    return missed, -value if maximize else value


def _broken(kept: Indices, share: Array) -> Indices:
    """A report has no tolerances, so entries that miss by far less than the worst are left out."""
    return kept[share[kept] > RELATIVE_TOLERANCE * min(share[kept].max(), 1.0)]
