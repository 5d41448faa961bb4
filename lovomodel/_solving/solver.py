"""What a solver is: its frozen options, a record of what it can do, and one method."""

import importlib.util
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple, Self

from lovomodel._arrays import Array
from lovomodel._declaration import Declaration
from lovomodel._errors import SolverUnavailableError
from lovomodel._evaluation.call import Request
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._optional import install_advice
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status
from lovomodel._solving.fit.jacobian import Jacobian

Criticality = Literal["strong", "weak"]
ComponentState = Literal[
    "converged", "stalled", "parked", "running", "unexplored", "failed", "infeasible"
]


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a solver can do, and what it needs.

    Attributes:
        summary: One line for the list of solvers.
        module: The package that it imports, if that is optional.
        extra: The extra of lovomodel that installs that package.
        requirement: For a solver that is not part of lovomodel, the name to give to pip.
        convex_sets: Whether it keeps to general convex sets by itself.
        trimming: Whether it takes `keep > 1`.
        residuals_only: Whether it takes only sums of `Residuals`.
        batches: Whether it asks for several calls at once, and so gains from `workers`.
        limits: Whether it takes limits on outputs.
    """

    summary: str
    module: str | None = None
    extra: str | None = None
    requirement: str | None = None
    convex_sets: bool = False
    trimming: bool = True
    residuals_only: bool = False
    batches: bool = False
    limits: bool = False

    def _is_installed(self) -> bool:
        try:
            # Looking up a submodule would import its parent.
            return not self.module or bool(importlib.util.find_spec(self.module.split(".")[0]))
        except ImportError:
            return False

    def _install_advice(self) -> str | None:
        if self.extra:
            return install_advice(self.extra)
        return f"run: python -m pip install {self.requirement}" if self.requirement else None


class Tally(NamedTuple):
    """The fields of `Result.starts`."""

    tried: int
    reached_best: int
    distinct: int


@dataclass
class Report:
    """A solver's own account of its run. It fills this in as it goes, as it may be cut short.

    Attributes:
        status: How the solver ended by itself; `None` until then.
        message: Replaces the status's usual message.
        notes: Sentences added to the message, however the run ends.
        states: What became of each component that the solver followed on its own.
        jacobian: In a fit of residuals, the latest that the solver has measured. It gives the
            error bars if it lies at the best point.
        prices: By black box and the `key` of a tested point, the change in the minimised objective
            for a unit rise of each limited entry's limit.
        is_uneven: Whether the residuals' noise was found to differ from row to row.
        absolute_sigma: Set before the run: the user says that each residual has a variance of 1.
        starts: What the starts of a wider search have led to.
    """

    status: Status | None = None
    message: str = ""
    notes: list[str] = field(default_factory=list)
    nit: int = 0
    stationarity: float | None = None
    criticality: Criticality | None = None
    states: dict[int, ComponentState] = field(default_factory=dict)
    jacobian: Jacobian | None = None
    prices: dict[tuple[int, bytes], Array] = field(default_factory=dict)
    is_uneven: bool = False
    absolute_sigma: bool = False
    starts: Tally | None = None


class Solver(Declaration):
    """The base of every solver's options."""

    name: ClassVar[str]
    capabilities: ClassVar[Capabilities]
    _only_adds: ClassVar[bool] = False  # whether its method is built on the sum of the components

    @property
    def label(self) -> str:
        """The name that results carry."""
        return self.name

    @classmethod
    def from_variant(cls, variant: str) -> Self:
        """The options that the name `"name:variant"` stands for."""
        raise SolverUnavailableError(f"{cls.name!r} has no variant {variant!r}; use {cls.name!r}")

    def _check_available(self) -> None:
        """Raise `SolverUnavailableError` if this solver can run on no problem at all."""
        record = self.capabilities
        if not record._is_installed():
            advice = record._install_advice() or "install the package that provides it"
            raise SolverUnavailableError(
                f"{self.label!r} needs {record.module}, which is not installed; {advice}"
            )

    def _opening(self, problem: FlatProblem) -> Iterator[Request]:
        """Calls that it will want whatever the start gives, the most useful first."""
        return iter(())

    def _searches(self) -> int:
        """How many times the usual budget it gets by default."""
        return 1

    def _needs_whole_batches(self) -> bool:
        """Whether it cannot go on while calls are in flight, as no outside package can."""
        return False

    def _refusal(self, problem: FlatProblem) -> str | None:
        """Why this solver cannot take the problem, if it cannot."""
        if problem.has_limits and not self.capabilities.limits:
            return "it takes no limits on outputs"
        if problem.keep > 1 and not self.capabilities.trimming:
            return "it minimises one component at a time, so it needs keep=1"
        if problem.is_worst and (self._only_adds or self.capabilities.residuals_only):
            return 'it can only add the kept components, so it takes no combine="worst"'
        if self.capabilities.residuals_only and any(
            b.kind != "residuals" for b in problem.black_boxes
        ):
            return "it needs every component to be declared as Residuals"
        return None

    @abstractmethod
    def _run(self, evaluator: Evaluator, seed: int, report: Report) -> None:
        """Minimise, and set `report.status`. The start is already evaluated whole."""
