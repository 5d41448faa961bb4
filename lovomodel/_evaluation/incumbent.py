"""The best point of a run."""

import math
from dataclasses import dataclass, field

from lovomodel._arrays import Array


@dataclass
class Incumbent:
    """The point with the lowest known upper bound on the objective; the first wins a tie.

    Attributes:
        history: The calls made and the bound, at each improvement.
    """

    x: Array
    fun: float = math.inf
    history: list[tuple[int, float]] = field(default_factory=list)

    def offer(self, x: Array, bound: float, nfev: int) -> None:
        if bound < self.fun:
            self.x, self.fun = x.copy(), bound
            if self.history and self.history[-1][0] == nfev:
                self.history.pop()
            self.history.append((nfev, bound))
