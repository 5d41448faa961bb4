"""Running solvers on suites, saving each run as it ends, and resuming."""

import copy
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing
from itertools import product
from numbers import Integral
from pathlib import Path
from typing import TypeAlias, get_args

from lovomodel._comparison.contestants import Choice, Choices, label_solvers
from lovomodel._comparison.convergence import check_tolerance
from lovomodel._comparison.saving import check_folder
from lovomodel._errors import SolverUnavailableError, UsageError
from lovomodel._modelling.problem import Problem
from lovomodel._solving.registry import resolve
from lovomodel.benchmarks import _store
from lovomodel.benchmarks._case import Case
from lovomodel.benchmarks._job import Job
from lovomodel.benchmarks._noise import NoiseModel
from lovomodel.benchmarks._processes import perform
from lovomodel.benchmarks._rewriting import Rewriting
from lovomodel.benchmarks._run import Run
from lovomodel.benchmarks._runs import Runs
from lovomodel.benchmarks._suites import suite

_Problems: TypeAlias = Iterable[Case | Problem]
_Suites: TypeAlias = str | Iterable[str] | _Problems | Mapping[str, _Problems]


def run(
    suites: _Suites,
    solvers: Choices,
    *,
    folder: str | os.PathLike[str] | None = None,
    gradients: int = 100,
    seed: int = 0,
    stop_at: float | None = None,
    disguise: bool = False,
    rewrite: str | Iterable[str] = "plain",
    noise: float | str | Iterable[float | str] | None = None,
    workers: int = 1,
    resume: bool = True,
    progress: bool = False,
) -> Runs:
    """Run every solver on every case, counting the calls from outside the solver.

    Args:
        suites: Names of built-in suites; or your own `Problem`s or `Case`s, which form the suite
            `"custom"`; or a dict of such lists by suite name.
        solvers: Names or options objects, or a dict of them by label.
        folder: Where each run is saved as it ends. Runs already there are not made again.
        gradients: The budget of each run, in simplex gradients. One is n + 1 calls of every black
            box, for n variables.
        seed: Seeds the draw of the random suites, the disguise and the solvers.
        stop_at: End a run once it has solved its case to this tolerance, if the case has a best
            known value. This saves time, but leaves finer tolerances unmeasured.
        disguise: Show the solver the components in a random order, all shifted and rescaled
            alike. The runs still record the original values.
        rewrite: The variables in which the solver sees each case: one or more of `"plain"`,
            `"zeros"`, `"ones"`, `"offset"` and `"loose"`. All but the first also change the unit
            of each limited output. The answers stay the same.
        noise: Add noise to every output: a standard deviation, or text such as `"relative:0.01"` or
            `"cells:0.01"`, or several of these. Runs are then scored by true values.
        workers: The number of processes. It does not change the results.
        resume: If false, make every run again and replace the saved one.
        progress: Show a progress bar on standard error.

    Returns:
        The runs that were asked for, made now or earlier. One that raised an error has the
        status `"error"`, counts for what it had reached, and is made again next time.

    Raises:
        SolverUnavailableError: A solver is unknown, is not installed, or takes none of the cases.
        UsageError: An argument cannot be used, or the folder holds other runs under these names.
    """
    _check_count("gradients", gradients, least=1)
    _check_count("workers", workers, least=1)
    _check_count("seed", seed, least=0)
    if stop_at is not None:
        check_tolerance(stop_at, "stop_at")
    rewritings = _read_rewritings(rewrite)
    noises = [
        None if given is None else NoiseModel.read(given) for given in _listed(noise) or [None]
    ]
    if any(noises) and (disguise or stop_at is not None):
        raise UsageError(
            "noise does not go with disguise or stop_at: a noisy run is scored by the point and "
            "the estimate that it ends with"
        )
    variants = list(product(rewritings, dict.fromkeys(noises)))
    named, contestants = _read_suites(suites, seed), label_solvers(solvers, brief=False)
    every_case = [case for cases in named.values() for case in cases]
    if any(noises) or disguise:
        _check_plain_values("disguise" if disguise else "noise", every_case)
    for solver in contestants.values():
        _check_available(solver, every_case)
    jobs = [
        Job(
            suite=name,
            seed=int(seed),
            disguised=bool(disguise),
            rewriting=kind,
            noise=added,
            case=case,
            label=label,
            solver=solver,
            gradients=int(gradients),
            stop_at=stop_at,
        )
        for name, cases in named.items()
        for kind, added in variants
        for label, solver in contestants.items()
        for case in cases
    ]
    paths = {} if folder is None else {job: _path(Path(folder), job) for job in jobs}
    runs = _saved(paths) if resume else {}
    _complete(runs, jobs, paths, int(workers), progress)
    return Runs(runs[job] for job in jobs)


def _complete(
    runs: dict[Job, Run], jobs: list[Job], paths: dict[Job, Path], workers: int, progress: bool
) -> None:
    # Here, so that the other commands do not load tqdm as they start.
    from lovomodel._solving.progress import Bar

    pending = [job for job in jobs if job not in runs]
    # Before any time is spent on a run that could not be saved.
    for folder in dict.fromkeys(paths[job].parent for job in pending if job in paths):
        check_folder(folder)
    bar = Bar(total=len(jobs), initial=len(runs), unit="run", miniters=1) if progress else None
    try:
        with closing(perform(pending, max(1, min(workers, len(pending))))) as finished:
            for job, record in finished:
                runs[job] = record
                if paths:
                    _store.write(paths[job], record)
                if bar is not None:
                    bar.update()
    finally:
        if bar is not None:
            bar.close()


def _path(folder: Path, job: Job) -> Path:
    names = job.suite, job.seed, job.disguised, job.label, job.case.name
    return _store.locate(folder, *names, *job.changes)


def _saved(paths: dict[Job, Path]) -> dict[Job, Run]:
    """The saved runs that need not be made again."""
    saved = {job: _store.read(path) for job, path in paths.items() if path.is_file()}
    for job, record in saved.items():
        if conflict := job.conflict(record):
            raise UsageError(
                f"{paths[job]} holds a run of {job.label!r} on {job.case.name!r} with {conflict}. "
                "Choose another folder or label, or replace it with resume=False (--redo)"
            )
    return {job: record for job, record in saved.items() if job.is_done_by(record)}


def _check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise UsageError(f"{name} must be a whole number from {least} up, got {value!r}")


def _check_plain_values(option: str, cases: list[Case]) -> None:
    for case in cases:
        flat = case.problem._flat()
        if flat.own or any(box.specification is not None for box in flat.black_boxes):
            raise UsageError(
                f"{option} changes plain values over one set, but case {case.name!r} has named "
                f"outputs, limits or a component's own bounds; run it without {option}"
            )


def _check_available(solver: Choice, cases: list[Case]) -> None:
    """A solver that refuses only some cases gets a failed run on each of those."""
    for case in cases:
        try:
            resolve(solver, case.problem._flat())
            return
        except SolverUnavailableError:
            if case is cases[-1]:
                raise


def _read_rewritings(rewrite: object) -> list[Rewriting]:
    known, wanted = get_args(Rewriting), _listed(rewrite)
    if not wanted or any(kind not in known for kind in wanted):
        raise UsageError(f"rewrite must be one or more of {', '.join(known)}; got {rewrite!r:.80}")
    return [kind for kind in known if kind in wanted]


def _read_suites(suites: _Suites, seed: int) -> dict[str, list[Case]]:
    if isinstance(suites, Mapping):
        named = {str(name): _read_cases(str(name), cases) for name, cases in suites.items()}
    else:
        items = _listed(suites)
        named = {item.lower(): suite(item, seed) for item in items if isinstance(item, str)}
        if own := [item for item in items if not isinstance(item, str)]:
            named["custom"] = _read_cases("custom", own)
    if not named:
        raise UsageError('suites is empty; name one, such as "mw", or list your own problems')
    return named


def _read_cases(suite_name: str, problems: object) -> list[Case]:
    cases = []
    for number, item in enumerate(_listed(problems), 1):
        if not isinstance(item, Case | Problem):
            raise UsageError(f"suite {suite_name!r}: expected a Problem or Case, got {item!r:.80}")
        case = item if isinstance(item, Case) else Case(item)
        if not case.name:
            case = copy.copy(case)
            case.name = f"problem{number}"
        cases.append(case)
    if not cases:
        raise UsageError(f"suite {suite_name!r} has no problems")
    name, count = Counter(case.name for case in cases).most_common(1)[0]
    if count > 1:
        raise UsageError(f"suite {suite_name!r} has {count} problems named {name!r}; rename them")
    return cases


def _listed(items: object) -> list[object]:
    # A Problem can be iterated too, over its fields.
    if isinstance(items, Iterable) and not isinstance(items, str | Problem):
        return list(items)
    return [items]
