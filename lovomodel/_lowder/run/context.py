"""What a run is made from: a start, a method, and what all runs of one solve share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._lowder.descent import Goal
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.models.model import ExactModel, Trial
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.radii import Radii
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.base import Objective, Outputs
from lovomodel._problem.objective.values import Sum
from lovomodel._solving.fit.jacobian import Jacobian


class Start(NamedTuple):
    """Where a run begins. The calls of its objective at x are paid for.

    Attributes:
        parent: A model whose units and curvature are a good guess here.
        continues: Whether the parent's samples are too.
        shared: Other points at which its objective is paid for.
        goal: Makes it a single descent that only prepares another start, and cannot win.
        is_apart: Whether a hill is known to part it from the minima that have been found.
    """

    objective: Objective
    x: Array
    parent: ExactModel | None = None
    continues: bool = False
    shared: Sequence[Array] = ()
    goal: Goal | None = None
    is_apart: bool = False


class Goals(NamedTuple):
    """Where the descents of a run end. By default each goes on to δmin.

    Attributes:
        first: While it may still lose.
        renewed: After its model's `renewal`.
        final: Before the optimality test, if the others leave something to gain.
        resumed: After a test that failed.
        resumed_with_noise: The same, once noise has been found.
    """

    first: Goal = Goal()
    renewed: Goal = Goal()
    final: Goal | None = None
    resumed: Goal = Goal()
    resumed_with_noise: Goal = Goal()


@dataclass(frozen=True)
class Method:
    """How runs model and step.

    Attributes:
        watches_model: Whether the model's errors and curvature are watched between steps, for
            wrong units, for noise, and to end a descent early.
        models_all_outputs: Whether one model serves any objective. Runs then share their estimate
            of the noise, and only the lowest is kept.
        jacobian: Gives what error bars need, from a tested model, its measurement and noise.
    """

    outputs: type[Outputs]
    model: Callable[["Context", Start], ExactModel]
    step: Callable[[Any, float], Trial]
    radii: type[Radii]
    goals: Goals = field(default_factory=Goals)
    watches_model: bool = False
    models_all_outputs: bool = False
    jacobian: Callable[[RunRecord, Any, Measurement | None, float], Jacobian | None] | None = None


@dataclass(eq=False)
class Context:
    """What the runs of one solve share. It reads the record of calls, and cannot make any.

    Attributes:
        problem: The record's, or the same within one alternative's own bounds.
        constrained: The method for outputs that have limits.
        width: How many calls can run at once.
        is_asynchronous: Whether each run goes on as soon as its own calls have ended.
        prior: The model of the latest run that was lowest, whose Hessian others may share.
        runs: How many have begun.
        notes: Sentences for the result's message.
    """

    record: RunRecord
    method: Method
    parameters: Parameters
    tolerance: float | None
    rng: np.random.Generator
    width: int
    budget: int
    constrained: Method | None = None
    is_asynchronous: bool = False
    prior: ExactModel | None = None
    runs: int = 0
    notes: list[str] = field(default_factory=list)
    _precision: Precision | None = None
    _own: FlatProblem | None = None
    _contexts: dict[int, "Context"] = field(default_factory=dict)
    _alternatives: dict[int, Objective] = field(default_factory=dict)
    _coordinates: dict[bytes | None, ScaledCoordinates] = field(default_factory=dict)

    @property
    def problem(self) -> FlatProblem:
        return self._own or self.record.problem

    @property
    def has_unlike_alternatives(self) -> bool:
        """Whether they differ in bounds or limits, so that no run can change to another."""
        problem = self.record.problem
        return problem.keep == 1 and (problem.has_limits or bool(problem.own))

    def of(self, reads: Outputs) -> "Context":
        """That of the runs on these components."""
        problem, index = self.record.problem, reads.black_boxes[0]
        if not (self.has_unlike_alternatives and (reads.has_limits or index in problem.own)):
            return self
        if index not in self._contexts:
            method = self.constrained if reads.has_limits and self.constrained else self.method
            own = problem.alternative(index)
            self._contexts[index] = replace(
                self, method=method, prior=None, runs=0, _own=own, _coordinates={}
            )
        return self._contexts[index]

    def alternative(self, component: int) -> Objective:
        """One component, as the objective of its own runs."""
        if component not in self._alternatives:
            reads = self.record.problem.objective.reads.only(np.array([component]))
            self._alternatives[component] = Sum(reads)
        return self._alternatives[component]

    def precision(self) -> Precision:
        """That of a new run."""
        if self._precision is None or not self.method.models_all_outputs:
            self._precision = Precision(self.problem, self.parameters.delta_min, self.tolerance)
            self._precision.is_hurried = self.width > 2
            if self.record.best.history:
                self._precision.top = self.record.best.first
        return self._precision

    def coordinates(self, support: Indices | None = None) -> ScaledCoordinates:
        """The best guess for a new run: the units last measured in the same variables."""
        if (key := support_key(support)) not in self._coordinates:
            self._coordinates[key] = coordinates_for(self.problem, support, self.problem.scale)
        return self._coordinates[key]

    def share_units(self, model: ExactModel) -> None:
        self._coordinates[support_key(model.objective.reads.support)] = model.coordinates


def support_key(support: Indices | None) -> bytes | None:
    return None if support is None else support.tobytes()
