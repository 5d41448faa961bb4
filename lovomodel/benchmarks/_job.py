"""One solver on one case: the unit that a worker process runs."""

import time
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lovomodel._comparison.contestants import Choice, describe, load
from lovomodel._evaluation.settings import Settings
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.specification import Specification
from lovomodel._problem.status import Status
from lovomodel._solving.result import Result
from lovomodel._solving.run import run
from lovomodel.benchmarks._case import Case
from lovomodel.benchmarks._disguise import disguise
from lovomodel.benchmarks._noise import NoiseModel
from lovomodel.benchmarks._recorder import Recorder
from lovomodel.benchmarks._rewriting import Rewriting, rewrite
from lovomodel.benchmarks._run import ERROR, Run
from lovomodel.benchmarks._store import digest


@dataclass(frozen=True, eq=False)
class Job:
    """What to run. The fields mean what they do in `Run`."""

    suite: str
    seed: int
    disguised: bool
    rewriting: Rewriting
    noise: NoiseModel | None
    case: Case
    label: str
    solver: Choice
    gradients: int
    stop_at: float | None

    @property
    def budget(self) -> int:
        return self.gradients * self.case.problem._flat().simplex_gradient

    @property
    def changes(self) -> list[str]:
        """Its rewriting and noise. A plain run has none, so its file keeps its name of format 1."""
        return [
            str(change) for change in (self.rewriting, self.noise) if change not in ("plain", None)
        ]

    @cached_property
    def declaration(self) -> str:
        flat = self.case.problem._flat()
        places = [(flat.region, flat.start), *flat.own.values()]
        numbers = np.concatenate([v for r, start in places for v in (start, r.lower, r.upper)])
        # Few digits, so that another machine's rounding makes no other problem.
        rounded = [f"{round(v, 6) + 0.0:.4g}" for v in numbers.tolist()]
        sizes = [black_box.size for black_box in flat.black_boxes]
        specifications = [box.specification for box in flat.black_boxes if box.specification]
        combine = ["worst"] if flat.is_worst else []
        return digest(rounded, sizes, flat.keep, *combine, *map(_describe, specifications))

    def conflict(self, saved: Run) -> str | None:
        """How a run saved under this job's name differs from the one that it would make."""
        if saved.declaration != self.declaration:
            return "another problem"
        if saved.options != describe(self.solver):
            return f"the solver {saved.options}"
        if saved.budget != self.budget:
            return f"a budget of {saved.budget // saved.gradient_calls} simplex gradients"
        return None

    def is_done_by(self, saved: Run) -> bool:
        went_far_enough = saved.stop_at is None or saved.stop_at <= (self.stop_at or 0.0)
        return went_far_enough and saved.status != ERROR

    def perform(self) -> Run:
        """Make the run. An error of the solver or of a black box is part of the record."""
        flat, best = self.case.problem._flat(), self.case.best
        best, recorder = None if best is None else flat.transform.signed(best), Recorder(flat)
        began, scores = time.process_time(), {}
        try:
            solver = load(self.solver, recorder.problem)
            began = time.process_time()
            result = self._solve(solver, recorder, best)
            status, message = result.status.value, result.message
            scores = self._scores(result, best)
        except Exception as error:
            status, message = ERROR, f"{type(error).__name__}: {error}"
        return Run(
            suite=self.suite,
            seed=self.seed,
            disguised=self.disguised,
            rewriting=self.rewriting,
            noise=None if self.noise is None else str(self.noise),
            case=self.case.name,
            declaration=self.declaration,
            solver=self.label,
            options=describe(self.solver),
            gradient_calls=recorder.problem.simplex_gradient,
            budget=self.budget,
            stop_at=self.stop_at if status == Status.STOPPED else None,
            start_value=recorder.start_value,
            best=best,
            history=tuple(recorder.history),
            nfev=recorder.nfev,
            status=status,
            message=message,
            seconds=time.process_time() - began,
            **scores,
        )

    @property
    def _entropy(self) -> list[int]:
        return [self.seed, zlib.crc32(self.case.name.encode())]

    def _rewritten(self, problem: FlatProblem) -> FlatProblem:
        rng = np.random.default_rng([*self._entropy, 1])
        return rewrite(problem, self.rewriting, rng, self.case._needs_bounds)

    def _scores(self, result: Result, best: float | None) -> dict[str, Any]:
        """Under noise a run is judged by the true value at the point that it returns."""
        if self.noise is None:
            return {}
        problem = self._rewritten(Recorder(self.case.problem._flat()).problem)
        values = [b.values(b.read(b.function(result.x))) for b in problem.black_boxes]
        true_value = problem.objective.value(np.concatenate(values))
        return {
            "true_value": true_value,
            "estimate": result.fun,
            "estimate_error": result.fun_error,
            "deviation": self.noise.deviation(problem, true_value if best is None else best),
        }

    def _solve(self, solver: Choice, recorder: Recorder, best: float | None) -> Result:
        problem, stop_at, entropy = recorder.problem, self.stop_at, self._entropy
        if self.noise is not None:
            problem = self.noise.apply(problem, entropy)
        if self.disguised:
            # The recorder lies under the disguise, so it keeps the case's own values.
            start = self.case.problem._flat().transform.user_point(problem.start)
            value = self.case.problem.evaluate(start)
            problem = disguise(problem, value, np.random.default_rng(entropy))
        problem = self._rewritten(problem)
        stop = None
        if best is not None and stop_at is not None:
            stop = lambda _: recorder.has_solved(best, stop_at)  # noqa: E731
        result = run(problem, solver, Settings(budget=self.budget, seed=self.seed, callback=stop))
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt  # half a run must not pass for a whole one
        return result


def _describe(specification: Specification) -> list[object]:
    limits = ([np.asarray(field).tolist() for field in limit] for limit in specification.limits)
    return [specification.objective, *limits]
