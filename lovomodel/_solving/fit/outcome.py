"""Putting the residuals at the best point and the solver's Jacobian together as a `FitReport`."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from lovomodel._arrays import Array, Indices
from lovomodel._errors import ProjectionError
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.status import Status
from lovomodel._solving.fit.covariance import sizes_of
from lovomodel._solving.fit.criteria import information_criteria
from lovomodel._solving.fit.report import TRIMMED, FitReport
from lovomodel._solving.fit.rows import Rows
from lovomodel._solving.fit.uncertainty import Noise, Uncertainty, estimate_uncertainty
from lovomodel._solving.solver import Report
from lovomodel._tables import MOST_LISTED

# Below this share of its first value a sum of squares is as good as zero, and the errors then show
# only where the solver stopped.
_EXACT = 1e-12
# An absolute sigma is questioned if true noise would give so large a sum this rarely.
_IMPLAUSIBLE = 1e-3

_UNFINISHED = "None, as the run did not reach a minimum."
_WORST = 'None, as those of least squares do not hold with combine="worst".'
_TOO_FEW = "None, as the kept rows are too few to show the scatter."
_UNMEASURED = "None, as the Jacobian at x could not be measured."
_UNAFFORDABLE = "None, as the budget ended before the Jacobian was measured."
_STALLED = "Approximate, as the optimality test did not pass."
_ON_FACE = "They hold along the boundary of a constraint, on which the point lies."
_UNEVEN = "They allow for uneven noise."


def is_fit(problem: FlatProblem) -> bool:
    return all(black_box.kind == "residuals" for black_box in problem.black_boxes)


def why_no_errors(problem: FlatProblem, status: Status | None, spare: int) -> str:
    """Empty if a Jacobian would give errors. The kept residuals exceed the unknowns by `spare`."""
    if problem.is_worst:
        return _WORST
    if status not in (Status.CONVERGED, Status.STALLED):
        return _UNFINISHED
    return _TOO_FEW if spare < 1 or problem.keep == 1 < problem.r else ""


def known_rows(evaluator: RunRecord, x: Array) -> tuple[Array, Indices]:
    """The residuals at x, padded with zeros to the widest row, and the width of each row."""
    black_boxes = evaluator.problem.black_boxes
    blocks = [
        (black_box.failure() if output is None else output).reshape(black_box.size, -1)
        for black_box, output in zip(black_boxes, evaluator.known_outputs(x), strict=True)
    ]
    widths = np.concatenate([np.full(len(block), block.shape[1]) for block in blocks])
    rows = np.zeros((len(widths), widths.max()))
    for black_box, block in zip(black_boxes, blocks, strict=True):
        rows[black_box.components, : block.shape[1]] = block
    return rows, widths


@np.errstate(all="ignore")
def build_fit(evaluator: Evaluator, report: Report, status: Status, kept: Indices) -> FitReport:
    problem, x = evaluator.problem, evaluator.best.x
    rows, widths = known_rows(evaluator, x)
    # Chi-square and the criteria hold only where the sum of squares is least.
    fun = math.nan if problem.is_worst else float((rows[kept] ** 2).sum())
    jacobian, count = report.jacobian, int(widths[kept].sum())
    unknowns = problem.free_entries if jacobian is None else len(jacobian.errors)
    noise: Noise = "unit" if report.absolute_sigma else "uneven" if report.is_uneven else "even"
    # A known variance need not be estimated, which saves one residual.
    found, note = None, why_no_errors(problem, status, count - unknowns + (noise == "unit"))
    if not note and jacobian is not None and jacobian.holds_at(x, kept, fun):
        # A set that cannot be probed costs the errors, and not the result.
        with suppress(ProjectionError, np.linalg.LinAlgError):
            found = estimate_uncertainty(problem, x, jacobian, rows, widths, kept, noise)
    if found is not None and status is Status.STALLED and found.distance > 1:
        found, note = None, _UNFINISHED
    if found is None and not note:
        is_spent = evaluator.rules.budget - evaluator.nfev < problem.simplex_gradient
        note = _UNAFFORDABLE if is_spent else _UNMEASURED
    if found is None:
        fields = _without_errors(problem, fun, max(count - unknowns, 0))
    else:
        fields = _with_errors(problem, x, found)
        first = next(value for _, value in evaluator.best.history if value < math.inf)
        note = " ".join(_notes(found, status, len(kept), noise, fun <= _EXACT * first))
    is_missing, is_dropped = _is_missing(evaluator), np.ones(problem.r, dtype=bool)
    is_dropped[kept] = False
    outliers = np.flatnonzero(is_dropped & ~is_missing).tolist()
    if found is not None and len(kept) < len(outliers):
        note = f"Do not trust them: {_minority(len(kept), len(outliers))}. {note}".rstrip()
    fields |= information_criteria(fun, count, unknowns)
    fit = FitReport(
        **fields,
        absolute_sigma=report.absolute_sigma,
        variables=problem.variables(x),
        residuals=_as_declared(rows, widths),
        note=note,
        rows=Rows(
            outliers=outliers,
            missing=np.flatnonzero(is_missing).tolist(),
            band=None if found is None else _as_declared(found.band, widths),
            sizes={black_box.name: black_box.size for black_box in problem.black_boxes},
        ),
    )
    if found is not None and not found.is_undetermined.any():
        fit._root = found.factor * found.root
    return fit


def remarks_on(fit: FitReport) -> Iterator[str]:
    """What belongs in the result's message, as it bears on the point itself."""
    kept, dropped = int(fit.rows.is_kept.sum()), len(fit.rows.outliers)
    if 0 < kept < dropped:
        yield (
            f"Caution: {_minority(kept, dropped)}. keep counts the rows to fit, so to drop "
            f"{kept}, give keep={dropped}."
        )
    if fit.undetermined:
        yield f"The data do not determine {_listed(fit.undetermined)}."
    if fit.at_bound:
        yield f"On a bound, and so without an error: {_listed(fit.at_bound)}."


def _minority(kept: int, dropped: int) -> str:
    return f"the fit keeps only {kept} of {kept + dropped} rows, and so few can agree by chance"


def _without_errors(problem: FlatProblem, fun: float, freedom: int) -> dict[str, Any]:
    return {
        "stderr": _by_name(problem, np.full(problem.n, np.nan)),
        "covariance": np.nan,
        "correlation": np.nan,
        "reduced_chi2": fun / freedom if freedom else math.nan,
        "degrees_of_freedom": freedom,
        "undetermined": [],
        "at_bound": [],
    }


def _with_errors(problem: FlatProblem, x: Array, found: Uncertainty) -> dict[str, Any]:
    sizes = sizes_of(found.root)
    directions = np.nan_to_num(found.root / sizes[:, None])
    errors = found.factor * sizes
    if (log := problem.transform.log) is not None:
        errors[log.indices] *= problem.transform.user_point(x)[log.indices]
    errors[found.is_undetermined | found.is_at_bound] = np.nan
    correlation = (directions @ directions.T).clip(-1, 1)
    np.fill_diagonal(correlation, 1.0)
    covariance = correlation * np.outer(errors, errors)
    is_lacking = np.isnan(errors) | (sizes == 0)
    correlation[is_lacking] = correlation[:, is_lacking] = np.nan
    undetermined = np.flatnonzero(found.is_undetermined)
    errors[undetermined] = covariance[undetermined, undetermined] = np.inf
    return {
        "stderr": _by_name(problem, errors),
        "covariance": covariance,
        "correlation": correlation,
        "reduced_chi2": found.variance,
        "degrees_of_freedom": found.freedom,
        "undetermined": [problem.entry_name(entry) for entry in undetermined.tolist()],
        "at_bound": [problem.entry_name(e) for e in np.flatnonzero(found.is_at_bound).tolist()],
    }


def _notes(
    found: Uncertainty, status: Status, keep: int, noise: Noise, is_exact: bool
) -> Iterator[str]:
    if status is Status.STALLED:
        yield _STALLED
    elif found.distance > 1 and not is_exact:
        yield f"Rough, as the Jacobian puts the minimum {found.distance:.2g} errors away from x."
    if found.inliers > keep:
        yield (
            f"{TRIMMED} {found.inliers - keep} of the dropped rows could be noise. "
            f"With keep={found.inliers} they would be smaller."
        )
    if noise == "uneven":
        yield _UNEVEN
    if noise == "unit" and chdtrc(found.freedom, found.freedom * found.variance) < _IMPLAUSIBLE:
        yield (
            f"They take sigma as true, but the residuals are {math.sqrt(found.variance):.3g} times "
            "as large. Either sigma is too small, and so are they, or the model does not fit."
        )
    if found.is_on_face:
        yield _ON_FACE


def _is_missing(evaluator: Evaluator) -> NDArray[np.bool_]:
    """The rows that were never finite, of black boxes that gave others."""
    is_missing: NDArray[np.bool_] = evaluator.lowest == np.inf
    for black_box in evaluator.problem.black_boxes:
        is_missing[black_box.components] &= not is_missing[black_box.components].all()
    return is_missing


def _as_declared(rows: Array, widths: Indices) -> Array:
    """One number a row if that is all there is, and else NaN where a row is shorter."""
    if rows.shape[1] == 1:
        return rows[:, 0]
    return np.where(np.arange(rows.shape[1]) < widths[:, None], rows, np.nan)


def _by_name(problem: FlatProblem, entries: Array) -> dict[str, float | Array]:
    return {name: slot.take(entries) for name, slot in problem.slots.items()}


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more
