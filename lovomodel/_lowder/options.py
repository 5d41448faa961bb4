"""The two native solvers, as their options."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lovomodel._evaluation.call import Request
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.descent import Goal
from lovomodel._lowder.jacobian.from_calls import from_test
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.race.driver import complete_jacobian
from lovomodel._lowder.race.passes import EXACT, ONE_BY_ONE, RESTARTS_ONLY, TOLERANT
from lovomodel._lowder.race.solve import Plan
from lovomodel._lowder.race.workers import opening
from lovomodel._lowder.radii import ConstrainedRadii, GaussNewtonRadii, Radii, StepRadii
from lovomodel._lowder.run.context import Goals, Method
from lovomodel._lowder.run.first_model import (
    linear_model,
    output_model,
    quadratic_model,
    residual_model,
)
from lovomodel._lowder.starts.alternatives import AlternativeStarts
from lovomodel._lowder.starts.residuals import SLIGHT, ResidualStarts
from lovomodel._lowder.starts.source import Starts
from lovomodel._lowder.starts.subsets import SubsetStarts
from lovomodel._lowder.steps.constrained import constrained_step
from lovomodel._lowder.steps.smooth import linear_step, quadratic_step
from lovomodel._lowder.steps.trimmed import trimmed_step
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.squares import ResidualRows
from lovomodel._problem.objective.values import Values
from lovomodel._solving.fit.outcome import is_fit
from lovomodel._solving.solver import Capabilities, Report, Solver

# Each step factorises dense matrices, so beyond this it takes longer than most black boxes.
_MOST_VARIABLES = 500
# A race keeps an n × n Hessian per component: 160 MB of them at most.
_MOST_HESSIAN_ENTRIES = 20_000_000
# Each run is compared with every answer so far, so the time grows with the square of the starts.
_MOST_STARTS = 10_000

# Descents on residuals are rough while basins compete, and short between tests, which renew the
# Jacobian. Set with NIST's regressions and seeds 0 and 1 of TRIM in view.
_GAUSS_NEWTON_GOALS = Goals(
    first=Goal(SLIGHT, gradients=15),
    renewed=Goal(SLIGHT / 10, gradients=15),
    final=Goal(1e-9, gradients=2),
    resumed=Goal(1e-13, gradients=3),
    resumed_with_noise=Goal(1e-13, gradients=10),
)

_LINEAR = Method(Values, linear_model, linear_step, Radii)
_QUADRATIC = Method(Values, quadratic_model, quadratic_step, StepRadii, watches_model=True)
_GAUSS_NEWTON = Method(
    ResidualRows,
    residual_model,
    trimmed_step,
    GaussNewtonRadii,
    _GAUSS_NEWTON_GOALS,
    models_all_outputs=True,
    jacobian=from_test,
)
# The first goal is a tenth of what the optimality test lets pass.
_CONSTRAINED_GOALS = Goals(first=Goal(1e-11), resumed=Goal(1e-13), resumed_with_noise=Goal(1e-13))
_CONSTRAINED = Method(Values, output_model, constrained_step, ConstrainedRadii, _CONSTRAINED_GOALS)


def _largest_model(problem: FlatProblem) -> int:
    """An alternative's has its own inputs alone."""
    is_whole = problem.keep > 1 or is_fit(problem)
    return problem.free_entries if is_whole else max(problem.moved)


class _Native(Parameters, Solver):
    def _refusal(self, problem: FlatProblem) -> str | None:
        if (free := _largest_model(problem)) > _MOST_VARIABLES:
            return (
                f"it has {free} free variables and the limit is {_MOST_VARIABLES}; fix some with "
                "lower == upper, or describe the design with fewer parameters"
            )
        return super()._refusal(problem)

    @abstractmethod
    def _plan(self, problem: FlatProblem) -> Plan: ...

    def _run(self, evaluator: Evaluator, seed: int, report: Report) -> None:
        self._plan(evaluator.problem).solve(evaluator, seed, report)
        if is_fit(evaluator.problem) and not evaluator.problem.is_worst:
            evaluator.dismiss_calls()
            complete_jacobian(evaluator, report)


class LowderLinear(_Native):
    """The method of the paper: linear models, and the lowest component followed locally.

    It has the radii and factors of `Lowder`, with the authors' defaults, and none of `tolerance`,
    `noise`, `explore`, `restarts`, `finish` and `starts`.
    """

    name = "lowder-linear"
    _only_adds = True
    capabilities = Capabilities(
        summary="The paper's LOWDER: linear models, local", convex_sets=True, batches=True
    )

    def _plan(self, problem: FlatProblem) -> Plan:
        return Plan(self, _LINEAR, Starts, ONE_BY_ONE)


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
        finish: With `keep=1`, how many of the best alternatives are solved to the end, so that
            their values are final.
        starts: How many starts to race against each other: yours, and others that are spread over
            the set, or around yours where there are no bounds. The default budget is so many
            times larger, and `Result.starts` says how many reached the best answer. It cannot be
            combined with `noise` or `explore=False`.
    """

    name = "lowder"
    capabilities = Capabilities(
        summary="Quadratic models and a race between components; the default",
        convex_sets=True,
        batches=True,
        limits=True,
    )

    tolerance: float | None = Field(default=None, gt=0)
    noise: Literal["auto"] | Annotated[float, Field(gt=0, strict=True)] | None = None
    explore: bool = True
    restarts: int = Field(default=4, ge=0)
    finish: int = Field(default=1, ge=1)
    starts: int = Field(default=1, ge=1, le=_MOST_STARTS)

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

    @model_validator(mode="after")
    def _check_starts(self) -> Self:
        if self.starts > 1 and self.noise is not None:
            raise ValueError(
                "starts cannot be combined with noise, which hides whether two starts agree. "
                "Search with starts alone, and then solve with noise from that answer"
            )
        if self.starts > 1 and not self.explore:
            raise ValueError("starts searches widely, and explore=False does not; leave one out")
        return self

    def _opening(self, problem: FlatProblem) -> Iterator[Request]:
        is_race = self._plan(problem).starts is AlternativeStarts
        return opening(problem, self.initial_sample_radius) if is_race else iter(())

    def _searches(self) -> int:
        return self.starts

    def _refusal(self, problem: FlatProblem) -> str | None:
        if problem.has_limits and self.noise is not None:
            return (
                "it takes no limits under noise. Leave noise out, and give each Limit a tolerance "
                "above the noise of its output"
            )
        if problem.is_worst and self.noise is not None:
            return 'it takes no combine="worst" under noise; leave noise out'
        is_race = self.explore and problem.keep == 1 and not is_fit(problem)
        free, sizes = _largest_model(problem), zip(problem.black_boxes, problem.moved, strict=True)
        entries = sum(box.size * moved**2 for box, moved in sizes)
        if is_race and free <= _MOST_VARIABLES and entries > _MOST_HESSIAN_ENTRIES:
            return (
                f"a race of {problem.r} components in {free} variables needs too much memory "
                f"(r·n² may be {_MOST_HESSIAN_ENTRIES:,}); use Lowder(explore=False), "
                "or solve for groups of components in turn"
            )
        return super()._refusal(problem)

    def _plan(self, problem: FlatProblem) -> Plan:
        starts: type[Starts]
        if problem.is_worst:
            outputs = ResidualRows if is_fit(problem) else Values
            method, starts, passes = replace(_CONSTRAINED, outputs=outputs), Starts, ONE_BY_ONE
        elif is_fit(problem):
            method, starts, passes = _GAUSS_NEWTON, ResidualStarts, ONE_BY_ONE
        elif problem.keep > 1 and problem.has_limits:
            method, starts, passes = _CONSTRAINED, Starts, ONE_BY_ONE
        elif problem.keep > 1:
            method, starts, passes = _QUADRATIC, SubsetStarts, RESTARTS_ONLY
        else:
            method, starts = _QUADRATIC, AlternativeStarts
            passes = EXACT if self.tolerance is None else TOLERANT
        if not self.explore:
            starts, passes = Starts, ONE_BY_ONE
        places = self.finish if starts is AlternativeStarts else 1
        options = self.restarts, self.tolerance, self.noise, _CONSTRAINED, places, self.starts
        return Plan(self, method, starts, passes, *options)
