"""The script that a user with a cluster might write in place of lovomodel.

Its calls do not depend on their timing, so it runs once, and leaves the size of each round.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import UsageError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.rules import Rules
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Stop
from lovomodel._solving.fit.outcome import is_fit

# SciPy's own step: the root of the machine's precision.
_STEP = 2.0**-26
# In simplex gradients. SciPy's own limits end a run long before.
_GRADIENTS = 2000


class Peer(NamedTuple):
    """Its lowest feasible value, minimised.

    Attributes:
        chains: For each of its descents, the number of calls in each round.
        winner: The black box that gave that value.
    """

    chains: list[list[int]]
    fun: float
    winner: int


def run_peer(problem: FlatProblem) -> Peer:
    """SLSQP on every component at once, or `least_squares` on a fit."""
    if not problem.region.is_box or not (problem.keep == 1 or is_fit(problem)):
        raise UsageError("the script beside the clock takes alternatives or a fit, within bounds")
    evaluator = Evaluator(
        problem, Rules(budget=_GRADIENTS * problem.r * (problem.n + 1), on_error="skip")
    )
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if is_fit(problem):
                chains = [_fit(evaluator)]
            else:
                chains = [_descend(evaluator, component) for component in range(problem.r)]
        winner = int(problem.owner[evaluator.lowest.argmin()])
        return Peer(chains, evaluator.best.fun, winner)
    finally:
        evaluator.close()


class _Rounds:
    """Calls some black boxes at free entries u of x, and notes how many go out together.

    Args:
        is_scaled: Whether u counts widths of the bounds, or scales, from the start.
    """

    def __init__(self, evaluator: Evaluator, boxes: list[int], is_scaled: bool) -> None:
        problem = evaluator.problem
        own = problem.alternative(boxes[0]) if len(boxes) == 1 else problem
        self._evaluator, self._boxes, self._own = evaluator, boxes, own
        lower, upper = own.region.lower, own.region.upper
        is_read = np.zeros(problem.n, dtype=bool)
        for support in (problem.black_boxes[index].support for index in boxes):
            is_read[slice(None) if support is None else support] = True
        self._free = free = is_read & (lower < upper)
        unit = np.where(np.isfinite(upper - lower), upper - lower, problem.scale)
        self._origin: Array = np.where(is_scaled, own.start, 0.0)[free]
        self._unit: Array = np.where(is_scaled, unit, 1.0)[free]
        self.start, self.lower, self.upper = (
            (x[free] - self._origin) / self._unit for x in (own.start, lower, upper)
        )
        self.sizes: list[int] = []
        self._seen: dict[bytes, list[Array]] = {}

    def outputs(self, points: list[Array]) -> list[list[Array]]:
        """Those of each black box at each point. The new ones are one round."""
        if new := [u for u in points if u.tobytes() not in self._seen]:
            requests = [(x, index) for x in map(self._point, new) for index in self._boxes]
            outputs = iter(self._evaluator.evaluate(requests))
            self._seen |= {u.tobytes(): [next(outputs) for _ in self._boxes] for u in new}
            self.sizes.append(len(requests))
        return [self._seen[u.tobytes()] for u in points]

    def differences(self, u: Array, read: Callable[[list[Array]], Array]) -> tuple[Array, Array]:
        """What `read` makes of the outputs at u, and its Jacobian by forward differences."""
        steps = _STEP * np.maximum(np.abs(u), 1.0)
        steps = np.where(u + steps > self.upper, -steps, steps)
        centre, *around = map(read, self.outputs([u, *(u + np.diag(steps))]))
        changes = np.reshape(around, (len(u), len(centre))) - centre
        return centre, np.ascontiguousarray(changes.T / steps)  # as SLSQP takes it to be

    def _point(self, u: Array) -> Array:
        x, region = self._own.start.copy(), self._own.region
        x[self._free] = self._origin + u * self._unit
        return np.clip(x, region.lower, region.upper)


def _descend(evaluator: Evaluator, component: int) -> list[int]:
    """Each value goes out with its differences. Under limits, SLSQP needs everything scaled."""
    from scipy.optimize import Bounds, minimize

    index = int(evaluator.problem.owner[component])
    box = evaluator.problem.black_boxes[index]
    rounds = _Rounds(evaluator, [index], box.has_limits)
    first = rounds.differences(rounds.start, lambda outputs: outputs[0][: box.size])[0]
    entry, limits = component - box.first, box.specification if box.has_limits else None
    if not (rounds.start.size and math.isfinite(first[entry])):
        return rounds.sizes
    # Each row of `reading` makes the objective or a slack of the outputs and a constant 1.
    eye = np.eye(box.size + (len(limits.lower) if limits else 0) + 1)
    rows = [("objective", eye[entry] / ((abs(first[entry]) or 1.0) if limits else 1.0))]
    for row, low, high in (
        zip(eye[box.size :], limits.lower, limits.upper, strict=False) if limits else ()
    ):
        sides = [("eq", 1, low)] if low == high else [("ineq", 1, low), ("ineq", -1, high)]
        rows += [
            (kind, sign * (row - limit * eye[-1]) / (abs(limit) or 1.0))
            for kind, sign, limit in sides
            if math.isfinite(limit)
        ]
    kinds, reading = np.array([kind for kind, _ in rows]), np.array([row for _, row in rows])

    def read(outputs: list[Array]) -> Array:
        is_whole = len(outputs[0]) + 1 == len(eye)
        return reading @ np.append(outputs[0], 1.0) if is_whole else np.full(len(rows), np.nan)

    def part(kind: str, order: int) -> Callable[[Array], Any]:
        return lambda u: rounds.differences(u, read)[order][
            0 if kind == "objective" else kinds == kind
        ]

    constraints: Any = [
        {"type": kind, "fun": part(kind, 0), "jac": part(kind, 1)}
        for kind in ("eq", "ineq")
        if kind in kinds
    ]
    with suppress(Stop):
        minimize(
            part("objective", 0),
            rounds.start,
            jac=part("objective", 1),
            method="SLSQP",
            bounds=Bounds(rounds.lower, rounds.upper),
            constraints=constraints,
        )
    return rounds.sizes


def _fit(evaluator: Evaluator) -> list[int]:
    """A value, and then its differences together. Each call drops its own worst rows."""
    from scipy.optimize import least_squares

    problem = evaluator.problem
    rounds = _Rounds(evaluator, list(range(len(problem.black_boxes))), is_scaled=False)
    shapes = [output.shape for output in rounds.outputs([rounds.start])[0]]

    def read(outputs: list[Array]) -> Array:
        pairs = zip(problem.black_boxes, outputs, strict=True)
        values = np.concatenate([box.values(output) for box, output in pairs])
        is_kept = np.zeros(problem.r, dtype=bool)
        is_kept[np.argsort(values, kind="stable")[: problem.keep]] = True
        return np.concatenate(
            [
                np.where(is_kept[box.components], output.T, 0.0).ravel()
                if output.shape == shape
                else np.full(math.prod(shape), np.nan)
                for box, output, shape in zip(problem.black_boxes, outputs, shapes, strict=True)
            ]
        )

    def residuals(u: Array) -> Array:
        return read(rounds.outputs([u])[0])

    def jacobian(u: Array) -> Array:
        return rounds.differences(u, read)[1]

    with suppress(Stop, ValueError):  # the latter if a residual is not finite
        least_squares(residuals, rounds.start, jacobian, (rounds.lower, rounds.upper))
    return rounds.sizes
