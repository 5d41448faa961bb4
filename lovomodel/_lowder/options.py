"""The two native solvers, as their options."""

from typing import Annotated, Literal

from pydantic import Field

from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import drive
from lovomodel._lowder.conclusion import CUT_SHORT
from lovomodel._lowder.fit.first_stage import FitStage
from lovomodel._lowder.fit.fitter import Fitter
from lovomodel._lowder.fit.jacobian_completion import complete_jacobian
from lovomodel._lowder.fit.search import FitSearch
from lovomodel._lowder.noisy.search import FirstStage, NoisySearch
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.search.engine import Engine
from lovomodel._lowder.search.search import Search
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status, Stop
from lovomodel._solving.fit.outcome import is_fit
from lovomodel._solving.solver import Capabilities, Report, Solver

_MOST_VARIABLES = 500
# A race keeps an n × n Hessian per component: 160 MB of them at most.
_MOST_HESSIAN_ENTRIES = 20_000_000


class _Native(Parameters, Solver):
    def _refusal(self, problem: FlatProblem) -> str | None:
        if (free := problem.free_entries) > _MOST_VARIABLES:
            return (
                f"it has {free} free variables and the limit is {_MOST_VARIABLES}; fix some with "
                "lower == upper, or describe the design with fewer parameters"
            )
        return super()._refusal(problem)


class LowderLinear(_Native):
    """The method of the paper: linear models, and the lowest component followed locally.

    It has the radii and factors of `Lowder`, with the authors' defaults, and none of `tolerance`,
    `noise`, `explore` and `restarts`.
    """

    name = "lowder-linear"
    capabilities = Capabilities(
        summary="The paper's LOWDER: linear models, local", convex_sets=True, batches=True
    )

    def _run(self, evaluator: Evaluator, seed: int, report: Report) -> None:
        engine = Engine(evaluator, self, is_quadratic=False)
        Search(engine, seed, report).run(explore=False, restarts=0)
        complete_jacobian(evaluator, report)


class Lowder(_Native):
    """The default solver: quadratic models, and a race between the components.

    Attributes:
        tolerance: The accuracy wanted in the objective, in its own units. The run ends once it
            cannot expect to gain more. By default it goes on to about ten digits.
        noise: `"auto"` if the values may be noisy, or their standard deviation if you know it; in a
            fit, that of a residual. The run then spends its budget on estimates: see `fun_error`.
        explore: Whether to look for the lowest component or subset anywhere. If false, the run
            follows whichever is lowest where it stands, as the paper does.
        restarts: The most rounds of restarts once every descent has ended. They begin only on
            a sign of another minimum, and end if they find none. Except in fits of `Residuals`,
            none begins once half the budget is used.
    """

    name = "lowder"
    capabilities = Capabilities(
        summary="Quadratic models and a race between components; the default",
        convex_sets=True,
        batches=True,
    )

    tolerance: float | None = Field(default=None, gt=0)
    noise: Literal["auto"] | Annotated[float, Field(gt=0, strict=True)] | None = None
    explore: bool = True
    restarts: int = Field(default=4, ge=0)

    initial_sample_radius: float = Field(default=0.03, gt=0)
    initial_trust_radius: float = Field(default=0.7, gt=0)
    beta: float = Field(default=2.0, gt=0)
    eta: float = Field(default=0.0, ge=0)
    eta1: float = Field(default=0.2, gt=0, lt=1)
    eta2: float = Field(default=0.7, gt=0)
    shrink: float = Field(default=0.5, gt=0, lt=1)
    growth: float = Field(default=2.0, ge=1)
    nrhomax: int | None = Field(default=None, ge=0)
    maxcrit: int | None = Field(default=1, ge=1)

    def _refusal(self, problem: FlatProblem) -> str | None:
        is_race = self.explore and problem.keep == 1 and not is_fit(problem)
        free = problem.free_entries
        if is_race and free <= _MOST_VARIABLES and problem.r * free**2 > _MOST_HESSIAN_ENTRIES:
            return (
                f"a race of {problem.r} components in {free} variables needs too much memory "
                f"(r·n² may be {_MOST_HESSIAN_ENTRIES:,}); use Lowder(explore=False), "
                "or solve for groups of components in turn"
            )
        return super()._refusal(problem)

    def _run(self, evaluator: Evaluator, seed: int, report: Report) -> None:
        try:
            self._search(evaluator, seed, report)
        except Stop as stop:
            if stop.status is Status.BUDGET and report.status is not None:
                report.notes.append(CUT_SHORT)
            raise
        complete_jacobian(evaluator, report)

    def _search(self, evaluator: Evaluator, seed: int, report: Report) -> None:
        first: FirstStage
        if is_fit(evaluator.problem):
            fitter = Fitter(evaluator, self, seed, report, self.tolerance)
            first = FitStage(evaluator, FitSearch(evaluator, fitter, report), self.noise)
        else:
            engine = Engine(evaluator, self, is_quadratic=True, tolerance=self.tolerance)
            first = Search(engine, seed, report)
        search = NoisySearch(evaluator, first, self, self.noise, self.tolerance, seed, report)
        drive(evaluator, search.work(self.explore, self.restarts))
