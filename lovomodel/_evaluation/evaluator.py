"""The one door to the black boxes, which keeps the same promises for every solver."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import BlackBoxError
from lovomodel._evaluation.cache import OutputCache
from lovomodel._evaluation.flat_problem import FlatProblem, trimmed_sum
from lovomodel._evaluation.incumbent import Incumbent
from lovomodel._evaluation.status import Status, Stop

# A point, and the index of the black box to call there.
Request = tuple[Array, int]


@dataclass(frozen=True)
class Rules:
    """When a run must end, and what a failing call means.

    Attributes:
        observer: Told after each call; returning `True` stops the run.
    """

    budget: int
    time_limit: float | None = None
    target: float | None = None
    on_error: Literal["raise", "skip"] = "raise"
    observer: Callable[["Evaluator"], bool] | None = None


class _Call(NamedTuple):
    x: Array
    box: int
    key: bytes


class Evaluator:
    """Calls black boxes inside the region and the budget, once per point, and tracks the best.

    Any method that calls may raise `Stop`, which a solver lets pass.

    Attributes:
        width: How many calls can run at once.
        calls: The calls made, by black box.
        failures: The calls that raised or gave a non-finite value.
        first_failure: The cause of the first, in words.
        lowest: The lowest value seen of each component.
    """

    def __init__(self, problem: FlatProblem, rules: Rules) -> None:
        self.problem, self.rules = problem, rules
        self.width = 1
        self.nfev = 0
        self.calls = [0] * len(problem.boxes)
        self.failures = 0
        self.first_failure: str | None = None
        self.best = Incumbent(problem.start)
        self.lowest = np.full(problem.r, np.inf)
        self._cache = OutputCache(len(problem.boxes))
        self._began = time.monotonic()
        self._finishing = False

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def evaluate(self, requests: Sequence[Request]) -> list[Array]:
        """The read-only output of each request. Known ones are free; the rest are one batch."""
        self._check_time()
        boxes = self.problem.boxes
        asked = [_Call(x, box, boxes[box].key(x)) for x, box in self._inside(requests)]
        fresh: dict[tuple[int, bytes], _Call] = {}
        for call in asked:
            if not self._cache.has(call.box, call.key):
                fresh.setdefault((call.box, call.key), call)
        calls = list(fresh.values())
        affordable = self._affordable(calls)
        self._perform(calls[:affordable], asked)
        if affordable < len(calls):
            raise Stop(Status.BUDGET)
        return [self._output(call) for call in asked]

    def values(self, x: Array) -> Array:
        """A whole evaluation: every component at x, with +inf for each that failed."""
        return self.values_at([x])[0]

    def values_at(self, points: Sequence[Array]) -> list[Array]:
        """Whole evaluations of several points, as one batch."""
        boxes = self.problem.boxes
        outputs = iter(self.evaluate([(x, box) for x in points for box in range(len(boxes))]))
        return [np.concatenate([box.values(next(outputs)) for box in boxes]) for _ in points]

    def known_values(self, x: Array) -> Array:
        """The components at x that are already paid for, with NaN for the rest."""
        values = np.full(self.problem.r, np.nan)
        for index, box in enumerate(self.problem.boxes):
            output = self._cache.get(index, box.key(x))
            if output is not None:
                values[box.components] = box.values(output)
        return values

    def finish(self) -> None:
        """Evaluate the best point whole, with the calls that were reserved for it."""
        self._finishing = True
        self.values(self.best.x)

    def close(self) -> None:
        self._cache.close()

    def _output(self, call: _Call) -> Array:
        output = self._cache.get(call.box, call.key)
        assert output is not None
        return output

    def _inside(self, requests: Sequence[Request]) -> list[Request]:
        """Solvers keep to the region; this is the net under them."""
        region = self.problem.region
        checked: dict[int, Array] = {}
        for x, _ in requests:
            if id(x) not in checked:
                if not np.isfinite(x).all():
                    raise Stop(Status.FAILED, "The solver asked for a point that is not finite.")
                checked[id(x)] = x if region.contains(x) else region.project(x)
        return [(checked[id(x)], box) for x, box in requests]

    def _affordable(self, calls: list[_Call]) -> int:
        """How many of `calls` leave enough to evaluate whole whichever point ends up best."""
        boxes = self.problem.boxes
        left = self.rules.budget - self.nfev
        if len(calls) + len(boxes) <= left:
            return len(calls)
        missing: dict[int, set[tuple[int, bytes]]] = {}
        planned: set[tuple[int, bytes]] = set()
        for count, call in enumerate(calls):
            for x in (self.best.x, call.x):
                if id(x) not in missing:
                    keys = {(index, box.key(x)) for index, box in enumerate(boxes)}
                    missing[id(x)] = {k for k in keys - planned if not self._cache.has(*k)}
            planned.add((call.box, call.key))
            for keys in missing.values():
                keys.discard((call.box, call.key))
            if count + 1 + max(map(len, missing.values())) > left:
                return count
        return len(calls)

    def _perform(self, calls: list[_Call], asked: list[_Call]) -> None:
        # With keep > 1 a point's bound needs all that is known there, not just the new value.
        is_trimmed = self.problem.keep > 1
        known: dict[int, Array] = {}
        for call in calls:
            self._check_time()
            box = self.problem.boxes[call.box]
            if is_trimmed and id(call.x) not in known:
                known = {id(call.x): self.known_values(call.x)}
            output = self._call(call)
            self._cache.put(call.box, call.key, output)
            values = box.values(output)
            if values.max() == math.inf:
                self.failures += 1
                self.first_failure = self.first_failure or f"{box.name!r} gave a non-finite value"
            lowest = self.lowest[box.components]
            np.minimum(lowest, values, out=lowest)
            if is_trimmed:
                known[id(call.x)][box.components] = values
                bound = trimmed_sum(known[id(call.x)], self.problem.keep)
            else:
                bound = float(values.min())
            self.best.offer(call.x, bound, self.nfev)
            self._check_goals()
        if is_trimmed and any(box.support is not None for box in self.problem.boxes):
            # Black boxes with `inputs` can complete a point with values paid for at others.
            for x in {id(call.x): call.x for call in asked}.values():
                self.best.offer(x, trimmed_sum(self.known_values(x), self.problem.keep), self.nfev)

    def _call(self, call: _Call) -> Array:
        box = self.problem.boxes[call.box]
        self.nfev += 1
        self.calls[call.box] += 1
        try:
            returned = box.function(call.x.copy())
        except Exception as error:
            cause = f"{box.name!r} raised {type(error).__name__}: {error}"
            if self.rules.on_error == "raise":
                advice = 'Pass on_error="skip" to count such calls as failed and go on.'
                raise BlackBoxError(f"{cause} (at x = {call.x}). {advice}") from error
            self.first_failure = self.first_failure or cause
            return box.failure()
        return box.read(returned)

    def _check_time(self) -> None:
        limit = self.rules.time_limit
        if limit is not None and self.nfev > 0 and self.elapsed >= limit:
            raise Stop(Status.TIME_LIMIT)

    def _check_goals(self) -> None:
        rules = self.rules
        is_stopped = rules.observer is not None and rules.observer(self)
        if self._finishing:
            return
        if rules.target is not None and self.best.fun <= rules.target:
            raise Stop(Status.TARGET)
        if is_stopped:
            raise Stop(Status.STOPPED)
