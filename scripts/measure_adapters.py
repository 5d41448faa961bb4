"""Each adapter beside its package, called as a user would call it: with its own defaults.

Both minimise the whole objective within 100 simplex gradients, and stop once it is solved.
`dfols` takes the suites of fits, such as trim. `slsqp` and `cobyqa` also take hsc, which has
limits. There SLSQP gets ftol=1e-10, as its default often ends short of a solution.

Usage: python scripts/measure_adapters.py SOLVER[,SOLVER...] SUITE[,SUITE...] [EVERY]

With EVERY, only each such problem of a suite is taken.
"""

import contextlib
import importlib
import io
import math
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize

import lovomodel as lm
from lovomodel.benchmarks import Case, suite

TOLERANCE, GRADIENTS = 1e-5, 100


class Counted:
    """A case as plain functions, which count their points and call `end` after the last."""

    constraints = ()

    def __init__(self, case: Case, end: Callable[[], None]) -> None:
        self.end = end
        self.flat = flat = case.problem._flat()
        self.start, self.lower, self.upper = flat.start.copy(), flat.region.lower, flat.region.upper
        self.target = case.best + TOLERANCE * (case.problem.evaluate(self.start) - case.best)
        self.limit, self.points, self.solved = GRADIENTS * (flat.n + 1), 0, math.inf

    def outputs(self, x: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        x, boxes = np.clip(x, self.lower, self.upper), self.flat.black_boxes
        outputs = [box.read(box.function(x)) for box in boxes]
        values = np.concatenate([box.values(out) for box, out in zip(boxes, outputs, strict=True)])
        self.count(np.sort(values)[: self.flat.keep].sum())
        return outputs, values

    def count(self, value: float) -> None:
        self.points += 1
        if value <= self.target:
            self.solved = self.points
        if self.solved < math.inf or self.points >= self.limit:
            self.end()

    def components(self, x: np.ndarray) -> np.ndarray:
        return self.outputs(x)[1]

    def objective(self, x: np.ndarray) -> float:
        return float(np.sort(self.components(x))[: self.flat.keep].sum())

    def residuals(self, x: np.ndarray) -> np.ndarray:
        outputs, values = self.outputs(x)
        rows = np.concatenate(outputs)
        rows[np.argsort(values)[self.flat.keep :]] = 0
        return rows.ravel()


class Limited(Counted):
    """A case of one component with limits. One call serves its objective and every constraint."""

    def __init__(self, case: Case, end: Callable[[], None]) -> None:
        super().__init__(case, end)
        self.target = case.best + TOLERANCE * max(1, abs(case.best))
        self.component, self.seen = case.problem.components[0], {}
        first = self.component.function(self.start)
        self.failed = {name: np.nan * np.asarray(value) for name, value in first.items()}
        self.objective = partial(self.output, self.component.objective)
        self.constraints = [
            optimize.NonlinearConstraint(partial(self.output, name), limit.lower, limit.upper)
            for name, limit in self.component.limits.items()
        ]

    def output(self, name: str, x: np.ndarray) -> np.ndarray:
        x = np.clip(x, self.lower, self.upper)
        if (key := x.tobytes()) not in self.seen:
            named = self.seen[key] = self.failed | self.component.function(x)
            is_met = all(
                np.all(abs(named[n] - np.clip(named[n], s.lower, s.upper)) <= s.tolerance)
                for n, s in self.component.limits.items()
            )
            self.count(named[self.component.objective] if is_met else math.inf)
        return self.seen[key][name]


def counted(case: Case, end: Callable[[], None]) -> Counted:
    return (Limited if case.problem._flat().has_limits else Counted)(case, end)


def scipy_method(method: str, *caps: str, **under_limits: float):
    def run(f: Counted) -> None:
        options = dict.fromkeys(caps, f.limit) | (under_limits if f.constraints else {})
        within = {"bounds": optimize.Bounds(f.lower, f.upper), "constraints": f.constraints}
        optimize.minimize(f.objective, f.start, method=method, options=options, **within)

    return run


def bobyqa(f: Counted) -> None:
    import nlopt

    optimizer = nlopt.opt(nlopt.LN_BOBYQA, f.start.size)
    optimizer.set_min_objective(lambda x, _: f.objective(x))
    optimizer.set_lower_bounds(f.lower)
    optimizer.set_upper_bounds(f.upper)
    optimizer.optimize(f.start)


def dfols(f: Counted) -> None:
    import dfols

    bounds = np.maximum(f.lower, -1e20), np.minimum(f.upper, 1e20)
    dfols.solve(f.residuals, f.start, bounds=bounds, maxfun=f.limit, do_logging=False)


def msp(f: Counted) -> None:
    from ibcdfo import run_MSP
    from ibcdfo.manifold_sampling import h_pw_minimum

    run_MSP(h_pw_minimum, f.components, f.start, f.lower, f.upper, f.limit, "linprog")


def nevergrad(f: Counted) -> None:
    import nevergrad as ng

    from lovomodel_adapters._nevergrad import _prepare_child_process

    _prepare_child_process()  # without which it does not run on NumPy 2.4
    space = ng.p.Array(init=f.start)
    limits = [b if np.isfinite(b).all() else None for b in (f.lower, f.upper)]
    if any(limit is not None for limit in limits):
        space.set_bounds(*limits)
    space.random_state = np.random.RandomState(0)
    ng.optimizers.NGOpt(space, budget=f.limit).minimize(f.objective)


def nomad(f: Counted) -> None:
    import PyNomad

    from lovomodel_adapters._nomad import _vector

    def evaluate(point) -> int:
        value = f.objective(np.array([point.get_coord(i) for i in range(f.start.size)]))
        point.setBBO(repr(value).encode())
        return int(value < math.inf)

    parameters = [f"DIMENSION {f.start.size}", "BB_OUTPUT_TYPE OBJ", "DISPLAY_DEGREE 0"]
    parameters += f"LOWER_BOUND {_vector(f.lower)}", f"UPPER_BOUND {_vector(f.upper)}"
    PyNomad.optimize(evaluate, f.start.tolist(), [], [], parameters)


PACKAGES = {
    "bobyqa": bobyqa,
    "cobyqa": scipy_method("COBYQA", "maxfev"),
    "dfols": dfols,
    "msp": msp,
    "nelder-mead": scipy_method("Nelder-Mead", "maxfev"),
    "nevergrad": nevergrad,
    "nomad": nomad,
    "slsqp": scipy_method("SLSQP", "maxiter", ftol=1e-10),
}


def package_points(solver: str, case: Case) -> float:
    """In a child process, which ends itself, as some packages swallow exceptions or crash."""
    context = multiprocessing.get_context("fork")
    solved = context.Value("d", math.inf)

    def work() -> None:
        def end() -> None:
            solved.value = f.solved
            os._exit(0)

        f = counted(case, end)
        with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(Exception):
            PACKAGES[solver](f)
        end()

    child = context.Process(target=work)
    child.start()
    child.join()
    return solved.value


def adapter_points(solver: str, case: Case) -> float:
    f = counted(case, sys.exit)
    result = case.problem.solve(solver, target=f.target, budget=f.limit * len(f.flat.black_boxes))
    is_solved = result.fun <= f.target and all(limit.is_met for limit in result.limits.values())
    return result.nfev / len(f.flat.black_boxes) if is_solved else math.inf


def main(solvers: str, suites: str, every: str = "1") -> None:
    warnings.simplefilter("ignore")
    for solver in solvers.split(","):
        if module := {info.name: info for info in lm.solvers()}[solver].capabilities.module:
            importlib.import_module(module)  # once, and not in each child
        for name in suites.split(","):
            cases = list(suite(name))[:: int(every)]
            ours, theirs = (
                np.array([points(solver, case) for case in cases])
                for points in (adapter_points, package_points)
            )
            both = np.isfinite(ours + theirs)
            ratio = np.exp(np.mean(np.log(ours[both] / theirs[both])))
            print(
                f"{solver} on {name}: of {len(cases)}, the adapter solves",
                f"{np.isfinite(ours).sum()} and the package {np.isfinite(theirs).sum()};",
                f"calls over the package's {ratio:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
