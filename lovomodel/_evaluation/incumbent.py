"""The best point of a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array

# In standard deviations. The lowest of a thousand normal values is about 3.2 below their mean.
_VALUE_MARGIN = 4
# In standard errors: the usual 95% interval.
_ESTIMATE_MARGIN = 2


class Estimate(NamedTuple):
    """The answer that a solver infers from noisy values, of which the lowest is biased low.

    Attributes:
        values: The components at x; NaN for those that it has no estimate of there.
        error: The standard error of the objective.
        minima: For some components, where each is lowest and its value there.
    """

    x: Array
    values: Array
    error: float
    minima: Mapping[int, tuple[Array, float]]


@dataclass
class Incumbent:
    """The point with the lowest known upper bound on the objective; the first wins a tie.

    Attributes:
        history: The calls made and the bound, at each improvement.
        seen: If set, the bytes of each point that was offered, and after how many calls.
        estimate: Once there is one, it alone says where the best point is.
        margin: How far below the truth noise may have put `fun`.
        known_first: If the run goes on from known calls, the value at which they began.
        violation: Until some point is feasible, x is the one whose violation is least, and this is
            that over its limit's size.
        approach: The calls made and that violation, at each improvement.
    """

    x: Array
    fun: float = math.inf
    history: list[tuple[int, float]] = field(default_factory=list)
    seen: dict[bytes, int] | None = None
    estimate: Estimate | None = None
    margin: float = 0.0
    known_first: float = -math.inf
    violation: float = math.inf
    approach: list[tuple[int, float]] = field(default_factory=list)

    @property
    def is_found(self) -> bool:
        """Whether calls have succeeded at x, though they may break limits."""
        return min(self.fun, self.violation) < math.inf

    @property
    def first(self) -> float:
        """The value from which the gain is counted; inf until a point has been feasible."""
        return max(self.history[0][1], self.known_first) if self.history else math.inf

    def forget(self, start: Array) -> None:
        self.x, self.fun, self.history, self.estimate = start, math.inf, [], None

    def allow_for_noise(self, deviation: float) -> None:
        self.margin = _VALUE_MARGIN * deviation

    def adopt(self, estimate: Estimate, fun: float, nfev: int) -> None:
        """Earlier values that lie below the estimate were noise, and leave the history."""
        self.x, self.fun, self.estimate = estimate.x, fun, estimate
        self.margin = _ESTIMATE_MARGIN * estimate.error
        while self.history and (self.history[-1][1] <= fun or self.history[-1][0] == nfev):
            self.history.pop()
        self.history.append((nfev, fun))

    def replace(self, x: Array, fun: float, nfev: int) -> None:
        """Go to a point that may be higher. Values below it were not feasible after all."""
        while self.history and self.history[-1][1] <= fun:
            nfev = self.history.pop()[0]
        self.fun = math.inf
        self.offer(x, fun, nfev)

    def offer_infeasible(self, x: Array, violation: float, nfev: int) -> None:
        if self.fun == math.inf and violation < math.inf:
            self.x, self.violation = x.copy(), violation
            if violation < (self.approach[-1][1] if self.approach else math.inf):
                self.approach.append((nfev, violation))

    def offers(self) -> list[tuple[Array, int]]:
        """What was `seen`, in the order of the calls."""
        seen = sorted((self.seen or {}).items(), key=lambda entry: entry[1])
        return [(np.frombuffer(key), nfev) for key, nfev in seen]

    def offer(self, x: Array, bound: float, nfev: int) -> None:
        if self.seen is not None:
            self.seen[x.tobytes()] = nfev
        if bound < self.fun and self.estimate is None:
            self.x, self.fun = x.copy(), bound
            if self.history and self.history[-1][0] == nfev:
                self.history.pop()
            self.history.append((nfev, bound))
