"""The groups of runs that `compare_calls.py` records. Each run is a function that gives a `Row`."""

import json
import runpy
import tempfile
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measure_fitting import fit, residuals_of, table

import lovomodel as lm
from lovomodel._solving.run import run
from lovomodel._solving.settings import Settings
from lovomodel.benchmarks import Case, suite
from lovomodel.benchmarks._job import Job
from lovomodel.benchmarks._mw import collection
from lovomodel.benchmarks._noise import NoiseModel

# The solver was tuned on other seeds.
SEED = 5
# The larger QD suites repeat one shape, so their first cases stand for them.
SUITES = {"mw": 53, "mw-sum": 53, "hs": 87, "qd10": 50, "mix": 50, "cx": 40, "trim": 30}
SUITES |= dict.fromkeys(["qd25", "qd50", "qd75", "qd100"], 8)
REWRITINGS = "zeros", "ones", "offset", "loose"
NOISES = "0.01", "relative:0.01", "cells:0.01"
# Solved is within this share of the fall from the start, or in a measured fit of the best value.
TAU, FIT_TAU = 1e-5, 1e-3


class Row(NamedTuple):
    """`to_solve` is `None` for an unsolved run, and `path` is a checksum of its improvements."""

    calls: int
    to_solve: int | None
    success: bool
    path: int
    seconds: float


def row(history, calls, level, success, seconds):
    to_solve = next((nfev for nfev, fun in history if fun <= level), None)
    return Row(calls, to_solve, success, zlib.crc32(repr(history).encode()), round(seconds, 3))


def timed(solve, level):
    began = time.process_time()
    result = solve()
    history = [(step.nfev, step.fun) for step in result.history]
    return row(history, result.nfev, level, result.success, time.process_time() - began)


def benchmark(case, solver="lowder", rewriting="plain", noise=None):
    """A noisy run has solved its case if the true value at its answer is within σ of the best."""
    gradients, noise = (100, None) if noise is None else (50, NoiseModel.read(noise))
    done = Job("", SEED, False, rewriting, noise, case, "", solver, gradients, None).perform()
    if done.status == "error":
        raise RuntimeError(f"{case.name}: {done.message}")
    level = done.best + TAU * (done.start_value - done.best)
    found = row(list(done.history), done.nfev, level, done.status == "converged", done.seconds)
    if noise is None:
        return found
    is_solved = done.true_value <= max(level, done.best + done.deviation)
    return found._replace(to_solve=done.nfev if is_solved else None)


def level_of(case):
    start = case.problem.evaluate(case.problem._flat().start)
    return case.best + TAU * (start - case.best)


def with_workers(case):
    with ThreadPoolExecutor(1) as executor:
        return timed(partial(case.problem.solve, executor=executor, workers=8), level_of(case))


def warm(case):
    """From half the journal of an outside solver, whose calls no change to the engine moves."""
    flat = case.problem._flat()
    with tempfile.TemporaryDirectory() as folder:
        journal, solver = Path(folder, "old.jsonl"), "split:slsqp" if flat.keep == 1 else "slsqp"
        run(flat, solver, Settings(journal=journal))
        header, *calls = journal.read_bytes().splitlines(keepends=True)
        journal.write_bytes(b"".join([header, *calls[: len(calls) // 2]]))
        move = 0.02 * flat.scale * np.random.default_rng(SEED).standard_normal(flat.n)
        moved = replace(flat, start=flat.region.project(flat.start + move))
        found = timed(partial(run, moved, "lowder", Settings(known=journal)), level_of(case))
    return found._replace(to_solve=None if found.to_solve is None else found.calls)


def chosen(case):
    """Solved if `choose_keep` finds the number of good rows, give or take one."""
    began, choice = time.process_time(), lm.choose_keep(case.problem)
    found = timed(lambda: choice.result, np.inf)._replace(seconds=time.process_time() - began)
    return found._replace(
        to_solve=found.calls if abs(choice.keep - case.problem.keep) <= 1 else None
    )


def flaky(case):
    """A tenth of the calls fail."""

    def call(function, x):
        return np.nan if zlib.crc32(x.tobytes()) % 10 == 0 else function(x)

    components = [partial(call, component.function) for component in case.problem.components]
    return timed(case.problem.model_copy(update={"components": components}).solve, level_of(case))


def as_vector(case):
    """One call gives every component."""
    functions = [component.function for component in case.problem.components]
    vector = lm.ComponentVector(function=lambda x: [f(x) for f in functions], size=len(functions))
    return timed(case.problem.model_copy(update={"components": [vector]}).solve, level_of(case))


@cache
def cases(name):
    own = {"sums": sums, "squares": squared_errors, "mw-fit": mw_fits}
    return own[name]() if name in own else suite(name, SEED)[: SUITES[name]]


def mw_fits():
    """Moré and Wild's problems, declared by their residuals."""
    return [
        Case(fit(mw.residuals, mw.start, mw.size, mw.size), mw.least_sum, name=f"mw{number}")
        for number, mw in enumerate(collection(), 1)
    ]


def squared_errors():
    """Lines through 24 points with four outliers, of which only the squared errors are given."""
    found, t = [], np.linspace(0, 1, 24)
    for number in range(20):
        rng = np.random.default_rng([SEED, number, 1])
        y = rng.normal() + rng.normal() * t + rng.normal(0, 0.02, 24)
        y[rng.choice(24, 4, replace=False)] += rng.uniform(0.5, 2, 4)
        errors = lm.ComponentVector(function=lambda x, y=y: (x[0] + x[1] * t - y) ** 2, size=24)
        variables = [lm.Variable(name="x", shape=2)]
        problem = lm.Problem(variables=variables, components=[errors], keep=20)
        found.append(Case(problem, name=f"line{number}"))
    return found


def sums():
    """The five lowest of nine weighted distances, as scalars or as a vector, with brute force."""
    found = []
    for number in range(40):
        rng = np.random.default_rng([SEED, number])
        n = int(rng.integers(2, 6))
        centres = np.vstack([rng.normal(2, 0.5, (5, n)), rng.uniform(-4, 2, (4, n))])
        weights = 10 ** rng.uniform(-0.5, 0.5, (9, n))

        def values(x, centres=centres, weights=weights):
            return (weights * (x - centres) ** 2).sum(axis=1)

        subsets = [list(rows) for rows in combinations(range(9), 5)]
        means = [np.average(centres[rows], axis=0, weights=weights[rows]) for rows in subsets]
        best = min(values(x)[rows].sum() for x, rows in zip(means, subsets, strict=True))
        scalars = [lambda x, i=i, values=values: values(x)[i] for i in range(9)]
        problem = lm.Problem(
            variables=[lm.Variable(name="x", start=rng.uniform(-4, 0, n), lower=-5, upper=5)],
            components=scalars if number % 2 else [lm.ComponentVector(function=values, size=9)],
            keep=5,
        )
        found.append(Case(problem, best, name=f"sum{number}"))
    return found


def each(name, perform, every=1):
    return lambda: {case.name: partial(perform, case) for case in cases(name)[::every]}


def in_turn(name, argument, choices, every=1, **fixed):
    """The cases take the choices in turn."""
    return lambda: {
        case.name: partial(benchmark, case, **{argument: choices[i % len(choices)]}, **fixed)
        for i, case in enumerate(cases(name)[::every])
    }


def solving(problem, best, **arguments):
    return partial(timed, partial(problem.solve, **arguments), (1 + FIT_TAU) * best + 1e-20)


def measured(folder, is_clean):
    found = runpy.run_path(str(folder / "measured_fits.py"))["CASES"]
    return {c.name: solving(c.problem(), c.best) for c in found if (c.keep == c.size) == is_clean}


def lts(folder):
    runs = {}
    for name, answer in json.loads((folder / "data/lts/answers.json").read_text()).items():
        data = table(folder / f"data/lts/{name}.csv")
        design, y = np.column_stack([np.ones(len(data)), data[:, :-1]]), data[:, -1]
        start = np.zeros(design.shape[1])
        problem = fit(lambda b, a=design, y=y: a @ b - y, start, len(y), answer["keep"])
        runs |= {f"{name}/{s}": solving(problem, answer["objective"], seed=s) for s in range(3)}
    return runs


def nist(folder, is_clean):
    """With outliers, solved is at least as low as the certified point."""
    runs = {}
    entries = json.loads((folder / "data/nist.json").read_text())
    for number, (name, entry) in enumerate(entries.items()):
        y, rng = np.array(entry["y"]), np.random.default_rng([SEED, number])
        wrong = rng.choice(len(y), 0 if is_clean else round(len(y) / 5), replace=False)
        y[wrong] += rng.uniform(1, 3, len(wrong)) * y.std()
        residuals, keep = residuals_of(entry, y), len(y) - len(wrong)
        best = np.sort(residuals(np.array(entry["certified"])) ** 2)[:keep].sum()
        for start in ("start1", "start2") if is_clean or len(y) >= 14 else ():
            runs[f"{name}/{start}"] = solving(fit(residuals, entry[start], len(y), keep), best)
    return runs


def groups(folder):
    """By name, functions that give a group's runs by case. Those on public data need `folder`."""
    found, auto = {}, lm.Lowder(noise="auto")
    for name in (*SUITES, "sums"):
        is_large = SUITES.get(name, 0) > 50 or name.startswith("qd")
        found[name] = each(name, benchmark)
        found[f"{name}/rewritten"] = in_turn(name, "rewriting", REWRITINGS, 1 + is_large)
        found[f"{name}/noisy"] = in_turn(name, "noise", NOISES, 2 + 2 * is_large, solver=auto)
    for name in "mix", "trim", "sums":
        found[f"{name}/undeclared-noise"] = in_turn(name, "noise", NOISES, 3)
        found[f"{name}/tolerance"] = each(
            name, partial(benchmark, solver=lm.Lowder(tolerance=1e-6)), 2
        )
        found[f"{name}/workers"] = each(name, with_workers, 2)
        found[f"{name}/known"] = each(name, warm, 2)
    found["mix/failures"] = each("mix", flaky, 2)
    found["mix/vector"] = each("mix", as_vector, 2)
    found["mw-fit"] = each("mw-fit", benchmark)
    found["mw-fit/rewritten"] = in_turn("mw-fit", "rewriting", REWRITINGS)
    found["hs/linear"] = each("hs", partial(benchmark, solver="lowder-linear"), 4)
    found["sums/linear"] = each("sums", partial(benchmark, solver="lowder-linear"), 4)
    found["trim/choose-keep"] = each("trim", chosen)
    found["squares/choose-keep"] = each("squares", chosen)
    if folder is not None:
        found["measured/clean"] = partial(measured, folder, True)
        found["measured/outliers"] = partial(measured, folder, False)
        found["nist/clean"] = partial(nist, folder, True)
        found["nist/outliers"] = partial(nist, folder, False)
        found["lts"] = partial(lts, folder)
    return found
