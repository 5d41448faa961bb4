"""A test problem, with what is known about its solution."""

import math
from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from lovomodel._arrays import Array, norm
from lovomodel._errors import UsageError
from lovomodel._modelling.problem import Problem


class Case:
    """A problem and its best known value.

    Args:
        problem: The problem.
        best: Its best known value, or a function that computes it on first use. Without one,
            runs are judged against the lowest value that any of them reached.
        name: Identifies the case in its suite. The default is the problem's name.
        gradients: The true gradient of each component, as a function of the flat x. Only
            `stationarity` uses them: no solver sees them.

    Attributes:
        problem: The problem.
        name: The name.
    """

    def __init__(
        self,
        problem: Problem,
        best: float | Callable[[], float] | None = None,
        *,
        name: str | None = None,
        gradients: Sequence[Callable[[Array], Array]] = (),
    ) -> None:
        if not isinstance(problem, Problem):
            raise UsageError(f"a case needs a Problem, got {problem!r:.80}")
        self.problem = problem
        self.name: str = name or problem.name or ""
        self._best = best if best is None or callable(best) else _finite(best)
        self._gradients = tuple(gradients)
        self._needs_bounds = True

    @property
    def best(self) -> float | None:
        """The best known value of the objective, if there is one."""
        if callable(self._best):
            self._best = _finite(self._best())
        return self._best

    def stationarity(self, x: ArrayLike, component: int) -> float:
        """‖P(x − ∇f(x)) − x‖ from one component's true gradient, where P projects onto the set."""
        if not self._gradients:
            raise UsageError(f"case {self.name!r} has no gradients; those of MIX and CX do")
        point = np.asarray(x, dtype=float)
        return norm(self.problem.project(point - self._gradients[component](point)) - point)

    def __repr__(self) -> str:
        return f"Case(name={self.name!r})"


def with_idle_bounds(case: Case) -> Case:
    """Mark a case that has the same answer without its bounds, so a rewriting may drop them."""
    case._needs_bounds = False
    return case


def _finite(best: object) -> float:
    if not isinstance(best, Real) or not math.isfinite(best):
        raise UsageError(f"best must be a finite number, or None if it is unknown; got {best!r}")
    return float(best)
