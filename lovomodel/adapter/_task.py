"""The problem as an outside solver sees it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lovomodel._arrays import Array

Quantity = Literal[
    "objective", "objective or inf", "components", "residuals", "slacks", "projection", "terms"
]
Ask = Callable[[Quantity, list[Array]], list[Array]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """The problem in its free variables, in units that make 1 a fair first step.

    Its methods take any point. One outside the feasible set is projected, and a penalty on the
    distance is added. A failed value is replaced by a finite one that is worse than all seen.
    They end the run by raising an exception, which need not be caught.

    With `combine="worst"` there is one component, the objective itself, and `keep` is 1. If all are
    kept and the solver takes limits, the last variable is a level, which is the objective, and
    further slacks hold each of the problem's components below it.

    Attributes:
        start: A point of the set, which may break limits. Asking for it is free.
        lower: The lower bounds, `-inf` where there is none. Each is below its upper bound.
        upper: The upper bounds, `inf` where there is none.
        scale: The size of a large but reasonable change in each variable.
        keep: How many of the smallest components make up the objective.
        evaluations: How many points the budget pays for, the start included. The budget is
            enforced for you; this is for solvers that plan by it.
        workers: How many points `objectives` needs to keep every worker busy.
        seed: The seed for the solver's random choices, below 2³¹.
        constraints: The sets beyond the bounds, as SciPy's `LinearConstraint` and
            `NonlinearConstraint`. Empty if those cannot state them all. They need not be used.
        unit: What 1 in each variable is in the user's units, for a package's own defaults.
        is_equality: For each of the `slacks`, whether it must be zero. Empty without limits.
        tolerance: By how much each of the `slacks` may miss in the answer.
    """

    start: Array
    lower: Array
    upper: Array
    scale: Array
    keep: int
    evaluations: int
    workers: int
    seed: int
    _ask: Ask = field(repr=False)
    constraints: tuple[Any, ...] = ()
    unit: Array | float = 1.0
    is_equality: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, dtype=bool))
    tolerance: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def n(self) -> int:
        """The number of variables, at least 1."""
        return len(self.start)

    def objective(self, x: ArrayLike, *, finite: bool = True) -> float:
        """The value to minimise, whatever the limits. With `finite=False`, a failure is `inf`."""
        return float(self._at("objective" if finite else "objective or inf", [x])[0][0])

    def objectives(self, points: Iterable[ArrayLike]) -> list[float]:
        """The objective at several points, whose calls may run in parallel."""
        return [float(value[0]) for value in self._at("objective", points)]

    def components(self, x: ArrayLike) -> Array:
        """Every component. The objective is the sum of the `keep` smallest."""
        return self._at("components", [x])[0]

    def residuals(self, x: ArrayLike) -> Array:
        """The residuals of the kept components, and zero in place of the others.

        Their sum of squares is the objective. This needs `Capabilities(residuals_only=True)`.
        """
        return self._at("residuals", [x])[0]

    def slacks(self, x: ArrayLike) -> Array:
        """The room to each limit over its size, which must be at least zero, or zero.

        One call gives these and the objective. This needs `Capabilities(limits=True)`.
        """
        return self._at("slacks", [x])[0]

    def project(self, x: ArrayLike) -> Array:
        """The feasible point at which the other methods evaluate x. It costs no call."""
        return self._at("projection", [x])[0]

    def _at(self, quantity: Quantity, points: Iterable[ArrayLike]) -> list[Array]:
        return self._ask(quantity, [np.array(x, dtype=float).reshape(self.n) for x in points])
