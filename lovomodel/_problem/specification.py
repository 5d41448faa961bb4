"""Which output of a black box is its objective, and the limits on the others."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array
from lovomodel._declaration import choices
from lovomodel._errors import BlackBoxError
from lovomodel._problem.named_outputs import Named

# The default tolerance, as a share of the limit's size.
RELATIVE_TOLERANCE = 1e-6
# A solver's measure of a variation replaces one that is off by this factor. Each change has all
# calls ranked again, so it is not followed more closely.
_OUTDATED = 10.0


class OutputLimit(NamedTuple):
    """A declared limit. Its arrays broadcast to the output.

    Attributes:
        keep: How many entries must meet it; `None` for all.
    """

    name: str
    lower: Array
    upper: Array
    tolerance: Array | None = None
    keep: int | None = None


class Span(NamedTuple):
    """Where a limited output lies among the limited entries."""

    limit: OutputLimit
    entries: slice
    shape: tuple[int, ...]


class Specification:
    """A black box's output is its components, and then the entries of its limited outputs.

    Their shapes and variations show only in calls, so each run fills in a `blank` one of its own.

    Attributes:
        spans: Empty until a call has succeeded.
        lower: The limit of each entry, or -inf.
        upper: The same above.
    """

    _least: Array
    _most: Array
    _variation: Array
    _ceiling: Array
    _source: str  # where the shapes were first seen

    def __init__(self, objective: str, limits: Sequence[OutputLimit]) -> None:
        self.objective, self.limits = objective, tuple(limits)
        self.spans: list[Span] = []
        self._lay_out([])

    def blank(self) -> "Specification":
        return Specification(self.objective, self.limits)

    def parts(self, owner: str, named: Named) -> tuple[object, Array | None]:
        """The objective and the limited entries, which are `None` if the call has failed.

        Raises:
            BlackBoxError: An output is missing, or is not what its limit needs.
        """
        objective = self._take(owner, named, self.objective, "its objective")
        if isinstance(objective, float) and not math.isfinite(objective):
            return objective, None
        outputs = [self._take(owner, named, limit.name, "a limit") for limit in self.limits]
        for limit, output in zip(self.limits, outputs, strict=True):
            if not isinstance(output, float | np.ndarray):
                raise BlackBoxError(
                    f"{owner!r} has a limit on {limit.name!r}, which must be a real number or an "
                    f"array of them, but is {output!r:.60}"
                )
        entries = np.concatenate([np.zeros(0), *map(np.ravel, outputs)])
        if not np.isfinite(entries).all():
            return objective, None
        for limit, output in zip(self.limits, outputs, strict=True):
            _check_fit(owner, limit, np.shape(output))
        return objective, entries

    def check_shapes(self, owner: str, named: Named, source: str = "before") -> None:
        """Those of the first call that succeeds must hold for all. Raises `BlackBoxError`."""
        shapes = [np.shape(named[limit.name]) for limit in self.limits]
        if not self.spans:
            self._lay_out(shapes)
            self._source = source
        for span, shape in zip(self.spans, shapes, strict=True):
            if shape != span.shape:
                raise BlackBoxError(
                    f"{owner!r} gave {span.limit.name!r} with shape {shape}, but with shape "
                    f"{span.shape} {self._source}. A limited output must keep its shape."
                )

    def observe(self, entries: Array) -> bool:
        """Widen the variations. Returns whether that may have raised a tolerance."""
        if not self._is_relative_to_variation:
            return False
        self._least, self._most = np.fmin(self._least, entries), np.fmax(self._most, entries)
        before = self._variation
        self._variation = np.minimum(self._most - self._least, self._ceiling)
        return bool((self._variation > before).any())

    def bound_variation(self, local: Array) -> bool:
        """Take a solver's word on how far each entry varies near its point.

        A huge value, far away or as a mark of failure, then loosens no tolerance. Returns whether
        any tolerance has changed.
        """
        if not self._is_relative_to_variation:
            return False
        ceiling = np.where(local > 0, _OUTDATED * local, self._ceiling)
        variation = np.minimum(np.nan_to_num(self._most - self._least), ceiling)
        low, high = np.minimum(variation, self._variation), np.maximum(variation, self._variation)
        is_changed = self._has_zero & (high > _OUTDATED * low)
        self._variation = np.where(is_changed, variation, self._variation)
        self._ceiling = np.maximum(ceiling, self._variation)
        return bool(is_changed.any())

    def excess(self, entries: Array) -> Array:
        """How far each entry lies beyond its limits; negative if it is within them."""
        return np.maximum(self.lower - entries, entries - self.upper)

    def size(self, entries: Array) -> Array:
        """That of the limit to which each entry is nearer; for a limit of zero, its variation."""
        nearer = np.where(self.lower - entries > entries - self.upper, self.lower, self.upper)
        return np.where((nearer == 0) | np.isinf(nearer), self._variation, np.abs(nearer))

    def tolerance(self, entries: Array) -> Array:
        is_default = np.isnan(self._declared)
        return np.where(is_default, RELATIVE_TOLERANCE * self.size(entries), self._declared)

    def violations(self, entries: Array) -> Array:
        """The excess of each entry that is at fault, over its limit's size; 0 for the others."""
        excess = self.excess(entries)
        if excess.max(initial=0.0) <= 0:
            return np.zeros(len(excess))
        is_broken = excess > self.tolerance(entries)
        size = self.size(entries)
        shares = np.where(is_broken, excess, 0.0) / np.where(
            size > 0, size, np.abs(excess) + ~is_broken
        )
        return np.where(self.kept(shares), shares, 0.0)

    def kept(self, excess: Array) -> NDArray[np.bool_]:
        """Which entries count. Of a limit with `keep`, those are the ones with the least excess."""
        is_kept = np.ones(len(excess), dtype=bool)
        for span in self.trimmed():
            order = np.argsort(excess[span.entries], kind="stable")
            is_kept[span.entries.start + order[span.limit.keep :]] = False
        return is_kept

    def trimmed(self) -> Iterator[Span]:
        """The limits that some entries may break."""
        return (s for s in self.spans if (s.limit.keep or math.inf) < math.prod(s.shape))

    def _lay_out(self, shapes: Sequence[tuple[int, ...]]) -> None:
        ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        places = zip(self.limits, map(slice, ends, ends[1:]), shapes, strict=False)
        self.spans = [Span(*place) for place in places]

        def flat(field: str) -> Array:
            given = ((getattr(span.limit, field), span.shape) for span in self.spans)
            parts = (np.broadcast_to(np.nan if v is None else v, shape) for v, shape in given)
            return np.concatenate([np.zeros(0), *map(np.ravel, parts)])

        self.lower, self.upper, self._declared = flat("lower"), flat("upper"), flat("tolerance")
        self._has_zero = (self.lower == 0) | (self.upper == 0)
        self._is_relative_to_variation = bool(self._has_zero.any())
        self._least = self._most = np.full(ends[-1], np.nan)
        self._variation, self._ceiling = np.zeros(ends[-1]), np.full(ends[-1], np.inf)

    @staticmethod
    def _take(owner: str, named: Named, name: str, role: str) -> Any:
        if name not in named:
            advice = choices(name, named) if named else "it gave none at all"
            raise BlackBoxError(f"{owner!r} gave no output {name!r} for {role}; {advice}")
        return named[name]


def _check_fit(owner: str, limit: OutputLimit, shape: tuple[int, ...]) -> None:
    for side in "lower", "upper", "tolerance":
        given = np.shape(getattr(limit, side))
        # A row may broadcast over a matrix, but a list of one is more likely a mistake.
        if given and given != shape[-len(given) :]:
            raise BlackBoxError(
                f"{owner!r} gave {limit.name!r} with shape {shape}, but {side} of its limit has "
                f"shape {given}"
            )
    if limit.keep is not None and (not shape or limit.keep > math.prod(shape)):
        found = f"only {math.prod(shape)} entries" if shape else "one number, not an array"
        raise BlackBoxError(
            f"{owner!r} has a limit on {limit.name!r} with keep={limit.keep}, but gave {found}"
        )
