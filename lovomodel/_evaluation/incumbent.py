"""The best point of a run."""

import math
from dataclasses import dataclass, field

import numpy as np

from lovomodel._arrays import Array


@dataclass
class Incumbent:
    """The point with the lowest known upper bound on the objective; the first wins a tie.

    Attributes:
        history: The calls made and the bound, at each improvement.
        seen: If set, the bytes of each point that was offered, and after how many calls.
    """

    x: Array
    fun: float = math.inf
    history: list[tuple[int, float]] = field(default_factory=list)
    seen: dict[bytes, int] | None = None

    def forget(self, start: Array) -> None:
        self.x, self.fun, self.history = start, math.inf, []

    def offers(self) -> list[tuple[Array, int]]:
        """What was `seen`, in the order of the calls."""
        seen = sorted((self.seen or {}).items(), key=lambda entry: entry[1])
        return [(np.frombuffer(key), nfev) for key, nfev in seen]

    def offer(self, x: Array, bound: float, nfev: int) -> None:
        if self.seen is not None:
            self.seen[x.tobytes()] = nfev
        if bound < self.fun:
            self.x, self.fun = x.copy(), bound
            if self.history and self.history[-1][0] == nfev:
                self.history.pop()
            self.history.append((nfev, bound))
