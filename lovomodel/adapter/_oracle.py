"""Answering an outside solver's questions from the evaluator."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._evaluation.call import Tentative
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status, Stop
from lovomodel._solving.solver import Report
from lovomodel.adapter._constraints import scipy_constraints
from lovomodel.adapter._coordinates import Coordinates, free_entries
from lovomodel.adapter._epigraph import Epigraph
from lovomodel.adapter._scales import revised_scale
from lovomodel.adapter._slacks import Slacks
from lovomodel.adapter._starts import points_around
from lovomodel.adapter._surrogates import DistancePenalty, StandIn
from lovomodel.adapter._task import Ask, Quantity, Task

_PROJECTED = (
    "The solver does not keep to the feasible set by itself, so each of its points was "
    "projected onto the set, with a penalty on the distance."
)
# A solver may ask for known points this often in a row, per variable.
_PATIENCE = 100
# A run that improves this many scales from its start, with no bound ahead, ends as unbounded.
_RUNAWAY = 1e15
# A projection that moves a point by less than this many scales only corrects rounding.
_ROUNDING = 1e-12
# Values beyond this are scaled down to it, so that a solver can take their squares and cubes.
_LARGE = 1e50


class Finished(Stop):
    """Ends this solver's search. Unlike the evaluator's `Stop`, it leaves others free to go on."""


class Oracle:
    """The objective, or one component of it, as a function of the solver's coordinates.

    Args:
        component: The one component to minimise; `None` for the whole objective.
        allowance: The most calls to make, if that is less than the budget.

    Attributes:
        lowest: The lowest value that the solver has found within the limits.
        is_blind: Whether there are limits, and no call at or near the start has shown their shape.
        scale: The unit of each entry of x.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        report: Report,
        component: int | None = None,
        allowance: float = math.inf,
    ) -> None:
        problem = evaluator.warm_problem(component)
        self._evaluator, self._report, self._component = evaluator, report, component
        self._black_boxes = list(range(len(problem.black_boxes)))
        self._rows, support = slice(None), None
        if component is not None:
            self._black_boxes = [int(problem.owner[component])]
            black_box = problem.black_boxes[self._black_boxes[0]]
            self._rows = slice(component - black_box.first, component - black_box.first + 1)
            support = black_box.support
        self._last_call = evaluator.nfev + allowance
        self._repeats = 0
        self._boxes = [problem.black_boxes[index] for index in self._black_boxes]
        self._region, self.lowest = problem.region, math.inf
        free, has_limits = free_entries(problem, support), any(b.has_limits for b in self._boxes)
        outputs = evaluator.evaluate([(problem.start, b) for b in self._black_boxes])
        if (has_limits or problem.is_worst) and self._value(outputs) == math.inf:
            _, x, outputs = self._sound_neighbour(problem, free)
            problem = problem.starting_at(x)
        start_values, first = self._values(outputs), self._value(outputs)
        self._lower(outputs)
        self.is_blind = has_limits and first == math.inf
        self.scale = revised_scale(problem, free, self._try)
        self.coordinates = Coordinates(problem, free, self.scale)
        is_large = _LARGE < abs(first) < math.inf
        self._shrink = 4.0 ** -round(math.log(abs(first) / _LARGE, 4)) if is_large else 1.0
        self._penalty = DistancePenalty(self.coordinates.start, self._shrink * first, self._probe)
        self._objective, self._components = StandIn(), StandIn()
        self._objective.fill(np.array([self._shrink * first]))
        self._components.fill(self._shrink * start_values)
        self._widths = [0] * len(self._black_boxes)
        limited = ([], []) if self.is_blind else (self._boxes, outputs)
        self._neighbour = partial(self._sound_neighbour, problem, free)
        self._slacks = Slacks(*limited, lambda: self._neighbour()[::2])
        self._start_values = start_values

    @property
    def has_limits(self) -> bool:
        return self._slacks.tolerance.size > 0

    def is_infeasible(self) -> bool:
        """Whether calls have succeeded, and none has met the limits."""
        evaluator = self._evaluator
        lowest = (
            evaluator.best.fun if self._component is None else evaluator.lowest[self._component]
        )
        return self.has_limits and bool(lowest == math.inf)

    def epigraph(self) -> Epigraph | None:
        """The smooth form of a worst case. A quantile has none, as the kept components change."""
        problem, values = self._evaluator.problem, self._start_values
        first = float(values.max())
        if not problem.is_worst or problem.keep < problem.r or first == math.inf:
            return None
        length, _, outputs = self._neighbour()
        worst = int(values.argmax())
        slope = abs(float(self._values(outputs)[worst]) - first) / length
        unit = slope if 0 < slope < math.inf else abs(first) or 1.0
        return Epigraph(self.ask, problem.r, self._shrink * first, self._shrink * unit)

    def task(self, seed: int, ask: Ask, takes_sets: bool) -> Task:
        evaluator, coordinates, region = self._evaluator, self.coordinates, self._region
        constraints = scipy_constraints(region, coordinates)
        if not region.is_box and not (takes_sets and constraints):
            self.note(_PROJECTED)
        calls = int(min(evaluator.rules.budget, self._last_call)) - evaluator.nfev
        return Task(
            start=coordinates.start.copy(),
            lower=coordinates.lower.copy(),
            upper=coordinates.upper.copy(),
            scale=coordinates.scale.copy(),
            unit=coordinates.unit.copy(),
            keep=evaluator.problem.terms,
            evaluations=1 + calls // len(self._black_boxes),
            workers=math.ceil(evaluator.width / len(self._black_boxes)),
            seed=seed % 2**31,
            _ask=ask,
            constraints=constraints,
            is_equality=self._slacks.is_equality.copy(),
            tolerance=self._slacks.tolerance.copy(),
        )

    def ask(self, quantity: Quantity, points: list[Array]) -> list[Array]:
        """One batch of calls. With no points, this only checks the time limit."""
        if quantity == "projection":
            return [self.coordinates.reduce(self._project(point)) for point in points]
        evaluator = self._evaluator
        room = max(0, (self._last_call - evaluator.nfev) / len(self._black_boxes))
        feasible = [self._project(point) for point in points[: int(min(room, len(points)))]]
        before = evaluator.nfev
        outputs = iter(
            evaluator.evaluate(
                [(x, black_box) for x in feasible for black_box in self._black_boxes]
            )
        )
        answers = [
            self._answer(quantity, point, x, [next(outputs) for _ in self._black_boxes])
            for point, x in zip(points, feasible, strict=False)
        ]
        if len(feasible) < len(points):
            raise Finished(Status.BUDGET)
        self._repeats = self._repeats + len(points) if evaluator.nfev == before else 0
        if self._repeats > _PATIENCE * (len(self.coordinates.free) + 1):
            raise Finished(
                Status.STALLED,
                "The solver kept asking for points that it already knew, so it was stopped. "
                "Try another solver from this point.",
            )
        return answers

    def note(self, sentence: str) -> None:
        """Add to the result's message, once."""
        if sentence not in self._report.notes:
            self._report.notes.append(sentence)

    def _project(self, point: Array) -> Array:
        y = self.coordinates.expand(point)
        if not np.isfinite(y).all():
            raise Finished(
                Status.FAILED,
                "The solver asked for a point that is not finite. Try another solver, "
                "or give each variable bounds or a scale.",
            )
        return y if self._region.contains(y) else self._region.repair(y)

    def _probe(self) -> Iterator[tuple[Array, float]]:
        """The start moved by a scale along each axis, and the objective where that projects to."""
        start = self.coordinates.start
        for step in np.vstack([np.eye(start.size), -np.eye(start.size)]):
            yield start + step, self._shrink * self._try(self._project(start + step))

    def _try(self, x: Array) -> float:
        """The value at a point that the solver did not ask for, or `inf` if no calls are left."""
        return self._value(self._tried(x))

    def _tried(self, x: Array) -> list[Array]:
        if self._evaluator.nfev + len(self._black_boxes) >= self._last_call:
            return [box.failure() for box in self._boxes]
        outputs = self._evaluator.evaluate([Tentative((x, index)) for index in self._black_boxes])
        self._lower(outputs)
        return outputs

    def _sound_neighbour(
        self, problem: FlatProblem, free: Indices
    ) -> tuple[float, Array, list[Array]]:
        """The first of the `points_around` at which calls succeed, with their outputs."""
        for length, x in points_around(problem, free):
            if self._value(outputs := self._tried(x)) < math.inf:
                return length, x, outputs
        return 1.0, problem.start, [box.failure() for box in self._boxes]

    def _values(self, outputs: list[Array]) -> Array:
        """The components, whatever their limits say."""
        parts = [box.raw_values(out) for box, out in zip(self._boxes, outputs, strict=True)]
        return np.concatenate(parts)[self._rows]

    def _value(self, outputs: list[Array]) -> float:
        return self._evaluator.problem.objective.value(self._values(outputs))

    def _lower(self, outputs: list[Array]) -> bool:
        """Take in a point's outputs. Returns whether it is the lowest."""
        value, pairs = self._value(outputs), zip(self._boxes, outputs, strict=True)
        if is_lower := value < self.lowest and not any(box.violation(out) for box, out in pairs):
            self.lowest = value
        return is_lower

    def _answer(self, quantity: Quantity, point: Array, x: Array, outputs: list[Array]) -> Array:
        values, nearest = self._values(outputs), self.coordinates.reduce(x)
        value = self._evaluator.problem.objective.value(values)
        if value < self.lowest and self._lower(outputs):
            self._check_runaway(nearest)
        if quantity == "slacks":
            return self._slacks.of(outputs)
        if (np.abs(nearest - point) > _ROUNDING * (1 + np.abs(point))).any():
            self.note(_PROJECTED)
        values, value = self._shrink * values, self._shrink * value
        with np.errstate(over="ignore"):
            penalty = self._penalty(point, nearest, value)
        problem = self._evaluator.problem
        if quantity == "terms":
            return np.concatenate([[penalty], values, self._slacks.of(outputs)])
        if quantity == "components" and not problem.is_worst:
            return self._components.fill(values) + penalty / problem.keep
        finite = self._objective.fill(np.array([value]))
        if quantity == "residuals" and problem.is_worst:
            return np.sqrt(finite + penalty)
        if quantity == "residuals":
            residuals = self._residuals(outputs, values, float(finite[0]))
            if self._region.is_box:
                return residuals
            gap = point - nearest
            # The same penalty, as residuals that are linear across an equality.
            return np.concatenate([residuals, gap * math.sqrt(penalty / (gap @ gap or 1.0))])
        is_raw = quantity == "objective or inf" and value == math.inf
        return np.array([value]) if is_raw else finite + penalty

    def _residuals(self, outputs: list[Array], values: Array, objective: float) -> Array:
        """The trimmed residuals. Kept rows that failed get equal shares of `objective`."""
        blocks = [output.reshape(len(output), -1)[self._rows] for output in outputs]
        # A failed call does not show its row length, so the first answer fixes the shape.
        self._widths = [w or block.shape[1] for w, block in zip(self._widths, blocks, strict=True)]
        kept = self._evaluator.problem.objective.active(values)
        failed = kept[values[kept] > objective]
        sound = np.setdiff1d(kept, failed, assume_unique=True)
        rows = np.zeros((len(values), max(self._widths)))
        first = 0
        for block, width in zip(blocks, self._widths, strict=True):
            here = sound[(first <= sound) & (sound < first + len(block))]
            if block.shape[1] == width:
                rows[here, :width] = math.sqrt(self._shrink) * block[here - first]
            else:
                rows[here, 0] = np.sqrt(values[here])
            first += len(block)
        if len(failed):
            rows[failed, 0] = math.sqrt(objective / len(failed))
        return rows.ravel()

    def _check_runaway(self, point: Array) -> None:
        coordinates = self.coordinates
        step = (point - coordinates.start) / coordinates.scale
        if (coordinates.is_unbounded(step) & (np.abs(step) > _RUNAWAY)).any():
            raise Stop(Status.UNBOUNDED)
