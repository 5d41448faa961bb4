"""Measure trimmed fits, their errors, and `choose_keep`.

Usage: python scripts/measure_fitting.py {trim,size,choice,coverage,uneven,ties,cautions}
       python scripts/measure_fitting.py {lts,nist,errors,protein,raff} FOLDER

The last five read public data sets that are not part of lovomodel. FOLDER holds:

    lts/NAME.csv      a header, then one observation a line, with the response last
    lts/answers.json  {NAME: {"keep", "objective"}}
    nist.json         {NAME: {"formula", "x", "y", "start1", "start2", "certified", "rss"}}
    raff.json         {NAME: {"formula", "x", "y", "true_parameters", "outliers"}}
    protein/          open.csv and closed.csv (x, y, z), and answers.json ("keep", "objective")

A formula is a Python expression in `b`, `x` and `np`. It is run, so use only files that you trust.
"""

import json
import math
import resource
import sys
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from scipy.special import stdtrit

import lovomodel as lm
from lovomodel.benchmarks import suite

SOLVED, CAUTION = 1.001, "Caution:"
# The solver was tuned on draws 0 to 9, and on seeds 0 and 1 of the suite.
DRAWS, SUITE_SEED = range(100, 106), 2


def fit(function, start, size, keep=1):
    return lm.Problem(
        variables=[lm.Variable(name="b", start=start)],
        components=[lm.Residuals(function=function, size=size)],
        keep=keep,
    )


def calls_to_solve(result, best):
    return next((step.nfev for step in result.history if step.fun <= SOLVED * best), math.inf)


def gradients_to_solve(result, best):
    return calls_to_solve(result, best) / (len(result.x) + 1)


def shares(gradients, repeats=1):
    counts = (f"{sum(g <= k for g in gradients) / repeats:.3g} in {k}" for k in (5, 10, 20, 100))
    return f"of {len(gradients) // repeats}: {', '.join(counts)} simplex gradients"


def residuals_of(entry, y):
    formula, x = compile(entry["formula"], "formula", "eval"), np.array(entry["x"])

    def residuals(b):
        with np.errstate(all="ignore"):
            return eval(formula, {"np": np, "b": b, "x": x}) - y

    return residuals


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def lts(folder):
    for name, answer in json.loads((folder / "lts/answers.json").read_text()).items():
        data = table(folder / f"lts/{name}.csv")
        design, y = np.column_stack([np.ones(len(data)), data[:, :-1]]), data[:, -1]
        start = np.zeros(design.shape[1])
        problem = fit(lambda b, a=design, y=y: a @ b - y, start, len(y), answer["keep"])
        needed = [gradients_to_solve(problem.solve(seed=s), answer["objective"]) for s in range(10)]
        print(f"{name:10} at most {max(needed):.1f} simplex gradients over 10 seeds")


def nist(folder):
    entries = json.loads((folder / "nist.json").read_text())
    needed = {"start2": [], "start1": []}
    reached = 0
    for number, (name, entry) in enumerate(entries.items()):
        y = np.array(entry["y"])
        for start in needed:
            result = fit(residuals_of(entry, y), entry[start], len(y), len(y)).solve()
            reached += result.success and result.fun <= (1 + 1e-8) * entry["rss"] + 1e-20
        if len(y) >= 14 and name != "Lanczos1":
            for draw in DRAWS:
                for start, gradients in spoilt(entry, np.random.default_rng([draw, number])):
                    needed[start].append(gradients)
    print(f"no outliers: {reached} of {2 * len(entries)} runs converge to the certified value")
    for start, gradients in needed.items():
        print(f"outliers, {start}:", shares(gradients, len(DRAWS)))


def spoilt(entry, rng):
    """A fifth of the rows move up. The best value is the lowest that any run or SciPy finds."""
    y = np.array(entry["y"])
    wrong = rng.choice(len(y), round(len(y) / 5), replace=False)
    y[wrong] += rng.uniform(1, 3, len(wrong)) * y.std()
    residuals, keep = residuals_of(entry, y), len(y) - len(wrong)
    starts = "start2", "start1", "certified"
    results = {start: fit(residuals, entry[start], len(y), keep).solve() for start in starts}
    b, rows = np.array(entry["certified"]), np.delete(np.arange(len(y)), wrong)
    for _ in range(4):
        tight = {"x_scale": np.abs(b), "xtol": 1e-14, "ftol": 1e-14, "gtol": None}
        b = least_squares(lambda b, rows=rows: residuals(b)[rows], b, **tight).x
        rows = np.argsort(residuals(b) ** 2)[:keep]
    best = min(np.sum(residuals(b)[rows] ** 2), *(result.fun for result in results.values()))
    return [(start, gradients_to_solve(results[start], best)) for start in starts[:2]]


def errors(folder):
    """Standard errors beside those of a complex-step Jacobian at the certified point."""
    misses = {}
    for name, entry in json.loads((folder / "nist.json").read_text()).items():
        y, b = np.array(entry["y"]), np.array(entry["certified"])
        residuals = residuals_of(entry, y)
        jacobian = np.array([residuals(b + 1e-30j * e).imag * 1e30 for e in np.eye(len(b))]).T
        sizes = np.linalg.norm(jacobian, axis=0)
        exact = np.linalg.norm(np.linalg.pinv(jacobian / sizes), axis=1) / sizes
        exact *= math.sqrt(entry["rss"] / (len(y) - len(b)))
        found = fit(residuals, entry["start2"], len(y), "all").solve().fit.stderr["b"]
        misses[name] = np.abs(found / exact - 1).max()
    worst = sorted(misses, key=misses.get)[-2:]
    print(f"within 1% on {sum(miss < 0.01 for miss in misses.values())} of {len(misses)}; worst:")
    print(", ".join(f"{name} {misses[name]:.0e}" for name in worst))


def protein(folder):
    source, target = table(folder / "protein/open.csv"), table(folder / "protein/closed.csv")
    answer = json.loads((folder / "protein/answers.json").read_text())

    def mismatch(b):
        return Rotation.from_rotvec(b[:3]).apply(source) + b[3:] - target

    problem = fit(mismatch, np.zeros(6), len(source), answer["keep"])
    needed = [calls_to_solve(problem.solve(seed=s), answer["objective"]) for s in range(10)]
    print("calls, by seed:", needed)


def raff(folder):
    entries = json.loads((folder / "raff.json").read_text())
    entries.pop("example_1_2_710_574", None)  # rounding hides its outliers
    exact = 0
    for name, entry in entries.items():
        y, start = np.array(entry["y"]), np.ones(len(entry["true_parameters"]))
        choice = lm.choose_keep(fit(residuals_of(entry, y), start, len(y)))
        exact += choice.result.dropped == sorted(entry["outliers"])
        clean = len(y) - len(entry["outliers"])
        print(f"{name:20} keeps {choice.keep}, of {clean} clean rows; {choice.nfev} calls")
    print(f"the exact outliers on {exact} of {len(entries)}")


def trim():
    cases = suite("trim", SUITE_SEED)
    for solver in ("lowder", "dfols"):
        runs = [(case.problem.solve(solver), case.best) for case in cases]
        print(solver, shares([gradients_to_solve(result, best) for result, best in runs]))


def size():
    """The solver's own CPU time between calls, beside one linear least-squares fit."""
    for rows in (10_000, 30_000, 100_000):
        rng = np.random.default_rng(0)
        design, truth = rng.standard_normal((rows, 10)), rng.uniform(0.1, 0.4, 10)
        y = np.sinh(design @ truth) + 0.01 * rng.standard_normal(rows)
        y[: rows // 5] += rng.uniform(1, 5, rows // 5)
        ticks = []

        def residuals(b, design=design, y=y, ticks=ticks):
            ticks.append(time.process_time())
            with np.errstate(all="ignore"):
                return np.sinh(design @ b) - y

        result = fit(residuals, np.zeros(10), rows, rows - rows // 5).solve()
        gaps = [after - before for before, after in pairwise(ticks)]
        began = time.process_time()
        np.linalg.lstsq(design, y)
        peer = time.process_time() - began
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts KiB
        print(
            f"{rows:7} rows: {result.status}, {result.nfev} calls, {result.nit} iterations, error "
            f"{np.abs(result.x - truth).max():.0e}; seconds a call: mean {np.mean(gaps):.3f}, "
            f"longest {max(gaps):.2f}, lstsq {peer:.3f}; peak {peak:.0f} MB"
        )


def choice():
    """Parabolas with unit noise. Each cell: exact outlier sets, and the mean error in `keep`."""
    spoils = (0, 0), (0.1, 6), (0.1, 10), (0.2, 6), (0.35, 10)
    print("rows", *(f"{share:.0%} at {shift} sd".rjust(13) for share, shift in spoils))
    for rows in (10, 20, 50, 200):
        design, cells = np.vander(np.linspace(-1, 1, rows), 3), []
        for share, shift in spoils:
            exact, errors = [], []
            for seed in range(100, 125):
                rng = np.random.default_rng([seed, rows])
                y = design @ rng.normal(0, 20, 3) + rng.standard_normal(rows)
                wrong = rng.choice(rows, int(share * rows), replace=False)
                y[wrong] += shift * rng.uniform(1, 1.5, len(wrong))
                found = lm.choose_keep(fit(lambda b, a=design, y=y: a @ b - y, np.zeros(3), rows))
                exact.append(found.result.dropped == sorted(wrong))
                errors.append(found.keep - rows + len(wrong))
            cells.append(f"{np.mean(exact):.0%} {np.mean(errors):+.1f}".rjust(13))
        print(f"{rows:4}", *cells, flush=True)


def decay(t, level, height, rate):
    return level + height * np.exp(-rate * t)


def dose_response(dose, bottom, top, half, slope):
    return bottom + (top - bottom) / (1 + (half / dose) ** slope)


def growth(t, final, middle, width):
    return final / (1 + np.exp((middle - t) / width))


def line(t, intercept, slope):
    return intercept + slope * t


def peak(t, height, centre, width, level):
    return level + height * np.exp(-0.5 * ((t - centre) / width) ** 2)


# Each model with its true parameters, and its predictor for places from 0 to 1.
CURVES = {
    decay: ({"level": 0.2, "height": 10.0, "rate": 0.8}, lambda u: 5 * u),
    dose_response: (
        {"bottom": 0.5, "top": 10.0, "half": 1.3, "slope": 1.1},
        lambda u: 10 ** (4 * u - 2),
    ),
    growth: ({"final": 10.0, "middle": 55.0, "width": 8.0}, lambda u: 14 + 70 * u),
    line: ({"intercept": 0.1, "slope": 2.0}, lambda u: 5 * u),
    peak: ({"height": 10.0, "centre": 4.0, "width": 1.2, "level": 0.5}, lambda u: 10 * u),
}


def drawn(model, rows, seed, noise, wrong=0, keep="auto", is_declared=False, is_absolute=False):
    """A fit from a start 20% off. Outliers lie 8 to 20 of the largest sd to either side."""
    truth, places = CURVES[model]
    rng, x = np.random.default_rng([seed, rows]), places(np.linspace(0, 1, rows))
    sigma = noise(signal := model(x, **truth))
    y, outliers = signal + sigma * rng.standard_normal(rows), rng.choice(rows, wrong, replace=False)
    y[outliers] += np.max(sigma) * rng.uniform(8, 20, wrong) * rng.choice([-1, 1], wrong)
    start = {name: value * rng.uniform(0.8, 1.2) for name, value in truth.items()}
    if not is_declared:
        known = {"sigma": sigma, "absolute_sigma": True} if is_absolute else {}
        return lm.fit(model, x, y, start=start, keep=keep, **known), set(outliers.tolist())

    def residuals(b):
        with np.errstate(all="ignore"):
            return model(x, *b) - y

    return lm.choose_keep(fit(residuals, list(start.values()), rows)).result, set(outliers.tolist())


def even(signal):
    return 0.1


def proportional(signal):
    return 0.05 * signal


# What a paper might quote of each curve: the area under a decay, and the dose of 90% effect.
DERIVED = {
    decay: lambda height, rate, **_: height / rate,
    dose_response: lambda half, slope, **_: half * 9 ** (1 / slope),
}


def coverage(seeds=range(1000, 1500)):
    """How often 95% intervals hold the truth: the range over the parameters, and `derived`."""
    cases = {
        "clean": (80, even, 0, "all"),
        "12 clean rows": (12, even, 0, "all"),
        "the same, absolute": (12, proportional, 0, "all", False, True),
        "12 outliers, auto": (80, even, 12, "auto"),
        "12 outliers, keep=68": (80, even, 12, 68),
        "the same, absolute sigma": (80, even, 12, 68, False, True),
        "clean, keep=0.9": (80, even, 0, 0.9),
        "clean, keep=60": (80, even, 0, 60),
        "12 outliers, keep=60": (80, even, 12, 60),
        "12 outliers, keep=50": (80, even, 12, 50),
        "uneven, auto": (80, proportional, 0, "auto"),
    }
    for label, (rows, *case) in cases.items():
        cells = []
        for model in DERIVED:
            held = [holds_truth(model, drawn(model, rows, seed, *case)[0].fit) for seed in seeds]
            *own, derived = np.mean(held, axis=0)
            cells.append(f"{model.__name__} {min(own):.1%} to {max(own):.1%}, {derived:.1%}")
        print(f"{label:24}", "; ".join(cells), flush=True)


def holds_truth(model, report):
    """For the interval of each parameter, and then for that of the derived value."""
    truth, quantity = CURVES[model][0], DERIVED[model]
    held = [low <= truth[name] <= high for name, (low, high) in report.interval().items()]
    value, error = report.derived(quantity)
    freedom = math.inf if report.absolute_sigma else report.degrees_of_freedom
    return [*held, abs(value - quantity(**truth)) <= stdtrit(freedom, 0.975) * error]


def uneven(seeds=range(100, 120)):
    """Each cell: good rows lost, outliers found, and fits that say the noise is uneven."""
    cases = {
        "proportional": (proportional, 0),
        "the same, declared": (proportional, 0, "auto", True),
        "with 6 outliers": (proportional, 6),
        "even": (even, 0),
        "even, 6 outliers": (even, 6),
    }
    print(" " * 19, *(model.__name__.rjust(16) for model in CURVES))
    for label, case in cases.items():
        cells = []
        for model in CURVES:
            runs = [drawn(model, 66, seed, *case) for seed in seeds]
            lost = np.mean([len(set(r.dropped) - wrong) / (66 - len(wrong)) for r, wrong in runs])
            found = np.mean([len(set(r.dropped) & w) / len(w) if w else 1 for r, w in runs])
            said = np.mean(["uneven" in result.message for result, _ in runs])
            cells.append(f"{lost:.1%} {f'{found:.0%}' if case[1] else '-'} {said:.0%}".rjust(16))
        print(f"{label:19}", *cells, flush=True)


def counted(rng, signal):
    return rng.poisson(signal).astype(float)


def rounded(noise, step):
    return lambda rng, signal: step * np.round(rng.normal(signal, noise) / step)


def clipped(noise, decimals):
    return lambda rng, signal: rng.normal(signal, noise).round(decimals).clip(0)


def tail(t, height, rate):
    return height * np.exp(-rate * t)


def spot(t, height, centre, width):
    return peak(t, height, centre, width, 0)


# The rules for ties were tuned on seeds 0 to 7 of these.
TIED = {
    "counts of a decay": (tail, {"height": 30, "rate": 1 / 6}, counted),
    "counts of a peak": (spot, {"height": 40, "centre": 30, "width": 4}, counted),
    "rare counts": (line, {"intercept": 0.3, "slope": 0.002}, counted),
    "steady, whole degrees": (line, {"intercept": 20.2, "slope": 0.001}, rounded(0.4, 1)),
    "steep, whole degrees": (line, {"intercept": 3, "slope": 2}, rounded(0.5, 1)),
    "a converter's steps": (tail, {"height": 0.1, "rate": 0.2}, rounded(0.002, 5 / 1023)),
    "clipped at zero": (spot, {"height": 10, "centre": 30, "width": 3}, clipped(0.3, 3)),
    "clipped and rounded": (spot, {"height": 100, "centre": 30, "width": 3}, clipped(3, 0)),
}


def ties(seeds=range(100, 120)):
    """60 tied values, with 0 and 3 outliers. Each cell: good rows lost, and outliers found."""
    t = np.arange(60.0)
    for label, (model, truth, draw) in TIED.items():
        cells, signal = [], model(t, **truth)
        for count in 0, 3:
            lost, found = [], []
            for seed in seeds:
                rng = np.random.default_rng(seed)
                y, wrong = draw(rng, signal), rng.choice(60, count, replace=False)
                y[wrong] += np.abs(y - signal).max() * rng.uniform(6, 10, count)
                start = {name: 0.9 * value for name, value in truth.items()}
                dropped = lm.fit(model, t, y, start=start, keep="auto").dropped
                lost.append(len(np.setdiff1d(dropped, wrong)) / (60 - count))
                found += np.isin(wrong, dropped).tolist()
            share = f"{np.mean(found):.0%}" if found else "-"
            cells.append(f"{np.mean(lost):.1%} (at most {max(lost):.0%}) {share}".rjust(26))
        print(f"{label:22}", *cells, flush=True)


def cautions(seeds=range(100, 120)):
    """How often "auto" gives a caution, and how often its curve is off by the noise without one."""

    def spoilt_by(spoil, model, seed):
        (truth, places), rng = CURVES[model], np.random.default_rng(seed)
        x = places(np.linspace(0, 1, 100))
        y = spoil(rng, model(x, **truth) + rng.normal(0, 0.1, 100))
        result = lm.fit(model, x, y, start={k: 0.9 * v for k, v in truth.items()}, keep="auto")
        error = np.sqrt(np.mean((model(x, **result.variables) - model(x, **truth)) ** 2))
        is_told = CAUTION in result.message
        return is_told, result.success and not is_told and error > 0.1

    def some(rng, count):
        return rng.permutation(100) < count

    spoils = {
        "clean": lambda rng, y: y,
        "20% outliers": lambda rng, y: y + some(rng, 20) * rng.uniform(1, 3, 100),
        "a missing peak": lambda rng, y: y + spot(np.arange(100), 2, rng.uniform(20, 80), 3),
        "75% clutter": lambda rng, y: np.where(some(rng, 75), rng.uniform(-10, 20, 100), y),
        "60% near clutter": lambda rng, y: y + some(rng, 60) * rng.uniform(-5, 5, 100),
    }
    models = line, decay, growth
    print(" " * 17, *(model.__name__.rjust(10) for model in models))
    for label, spoil in spoils.items():
        cells = (np.mean([spoilt_by(spoil, m, seed) for seed in seeds], axis=0) for m in models)
        print(
            f"{label:17}", *(f"{told:.0%} {off:.0%}".rjust(10) for told, off in cells), flush=True
        )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["trim" | "size" | "choice" | "coverage" | "uneven" | "ties" | "cautions" as name]:
            globals()[name]()
        case ["lts" | "nist" | "errors" | "protein" | "raff" as name, folder]:
            globals()[name](Path(folder))
        case _:
            sys.exit(__doc__)
