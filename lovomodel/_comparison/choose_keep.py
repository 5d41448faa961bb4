"""Finding how many observations to trust."""

import os
from collections.abc import Iterable
from numbers import Integral
from typing import Any, Literal

import numpy as np
from pydantic import PrivateAttr

from lovomodel._arrays import Indices
from lovomodel._comparison.keep_choice import KeepChoice, KeepRow
from lovomodel._errors import UsageError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.flat_problem import FlatProblem
from lovomodel._lowder import Lowder
from lovomodel._lowder.trimming.selection import Selection
from lovomodel._modelling.problem import Problem
from lovomodel._solving.run import Settings, run
from lovomodel._solving.solver import Report

_DEFAULT_GRADIENTS = 200


def choose_keep(
    problem: Problem,
    *,
    keeps: Iterable[int] | None = None,
    budget: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    progress: bool = False,
    workers: int | None = None,
    executor: Any = None,
    journal: str | os.PathLike[str] | None = None,
) -> KeepChoice:
    """Find how many rows of residuals to keep, and fit those.

    Every call informs every value of `keep`. The choice is the value under which the residuals are
    likeliest, as Gaussian noise of one unknown scale plus outliers that stand clear of it.

    Args:
        problem: A problem whose components are all `Residuals`. Its own `keep` is ignored.
        keeps: The values to choose from. By default all from about half of the rows up.
        budget: The most black-box calls, for all values together. By default 200 simplex gradients.
        seed: As in `Problem.solve`, like the arguments below.
        time_limit: Seconds after which no call is started.
        on_error: Whether an exception in a black box is raised, or counts as a failed call.
        progress: Show a bar with the calls and the value of `keep` that is being fitted.
        workers: How many calls run at once.
        executor: A `concurrent.futures` executor or a Dask `Client` to make the calls.
        journal: A file to which each call is saved. Calls already in it are not made again.

    Raises:
        BlackBoxError: A black box raised, or returned the wrong type or shape.
        UsageError: An argument cannot be used. No black box has been called.
    """
    if not isinstance(problem, Problem):
        raise UsageError(f"choose_keep needs a Problem first, got {problem!r:.80}")
    flat = problem._flat()
    _check_kinds(flat)
    settings = Settings.check(
        budget=_DEFAULT_GRADIENTS * flat.simplex_gradient if budget is None else budget,
        seed=seed,
        time_limit=time_limit,
        on_error=on_error,
        progress=progress,
        workers=workers,
        executor=executor,
        journal=journal,
    )
    chooser = _Chooser()
    chooser._keeps = None if keeps is None else _read_keeps(keeps, flat.r)
    result = run(flat, chooser, settings)
    return KeepChoice(keep=len(result.active), result=result, rows=chooser._rows)


class _Chooser(Lowder):
    """Runs a `Selection` as a solver, so that all the promises of a solve hold for it."""

    _keeps: Indices | None = PrivateAttr(default=None)
    _rows: list[KeepRow] = PrivateAttr(default_factory=list)

    def _run(self, evaluator: Evaluator, seed: int, report: Report) -> None:
        selection = Selection(evaluator, self, seed, report, self._keeps)
        try:
            selection.run()
        finally:
            self._rows.extend(_tabulate(selection, evaluator.problem.keep))


def _tabulate(selection: Selection, chosen: int) -> list[KeepRow]:
    ledger = selection.ledger
    if chosen > ledger.finite:
        return []
    keeps = sorted({chosen, *selection.fitted})
    with np.errstate(all="ignore"):
        evidence, scales, gaps, _ = ledger.weighing(np.array(keeps))
    evidence -= evidence[keeps.index(chosen)]
    return [
        KeepRow(keep=keep, fun=ledger.lowest(keep)[1], scale=scale, gap=gap, log_evidence=weight)
        for keep, weight, scale, gap in zip(keeps, evidence, scales, gaps, strict=True)
    ]


def _check_kinds(flat: FlatProblem) -> None:
    for box in flat.boxes:
        if box.kind != "residuals":
            raise UsageError(
                f"choose_keep judges the sizes of residuals, and {box.name!r} gives plain values. "
                "Declare it as Residuals(function=..., size=...) and return model minus data, "
                "not its square."
            )


def _read_keeps(keeps: Iterable[int], count: int) -> Indices:
    listed = list(keeps) if isinstance(keeps, Iterable) else []
    is_whole = all(isinstance(k, Integral) and not isinstance(k, bool) for k in listed)
    if not (listed and is_whole and min(listed) >= 1 and max(listed) <= count):
        raise UsageError(
            f"keeps must list whole numbers from 1 to {count}, such as "
            f"range({count // 2 + 1}, {count + 1}); got {keeps!r:.80}"
        )
    return np.unique(np.array(listed, dtype=np.intp))
