"""Signs that the data break what the choice of `keep` assumes, as sentences for its message."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from lovomodel._arrays import Array, Indices
from lovomodel._fitting.choosing.consensus import find_consensus
from lovomodel._fitting.choosing.evidence import log_subsets
from lovomodel._fitting.choosing.observed import Observed
from lovomodel._fitting.choosing.ties import Ties
from lovomodel._problem.status import Status
from lovomodel._solving.fit.rows import as_columns
from lovomodel._solving.result import Result
from lovomodel._solving.solver import Report

CAUTION = "Caution:"

# Dropped rows lie together if chance would bunch them so this rarely, and this many are adjacent.
_RARE, _LEAST_RUN = 1e-3, 4
# Residuals count as exact, and as tied, to this share of the smallest dropped one.
_EXACT = 1e-3
# A model is constant if it varies by this share of the range of y.
_CONSTANT = 1e-6
# Among tied values, to drop more than this share of the rows is questioned.
_MANY = 0.1
# Values pass for counts if the kept rows have this share of Poisson's variance: trimming leaves a
# third or more, and rounded readings have far less. Such noise reaches so many standard deviations.
_COUNTED, _REACH = 0.2, 3
# The choice has met its lower limit if it keeps under this share of the rows, and the dropped ones
# begin within this many standard deviations. With 40% good rows it kept 51% to 55%.
_BARELY_HALF, _GAP = 0.6, 10
# A fit is questioned if it explains less than this share of the variance of y.
_EXPLAINED = 0.5


@np.errstate(all="ignore")
def cautions(
    result: Result, report: Report, observed: Observed | None, at_least: int | None
) -> list[str]:
    if not math.isfinite(result.fun):
        return []
    kept, is_finite = np.array(result.active), np.isfinite(result.values)
    is_dropped = is_finite.copy()
    is_dropped[kept] = False
    found = [*_of_ties(result, is_dropped, observed), *_of_runs(is_dropped, is_finite, observed)]
    if not found and observed is not None:
        found += _of_counts(result, is_dropped, observed)
    if at_least is None:
        found += _of_clutter(result, report, kept, observed)
    return [f"{CAUTION} {text}" for text in found]


def _of_ties(
    result: Result, is_dropped: NDArray[np.bool_], observed: Observed | None
) -> Iterator[str]:
    ties, values = Ties.none(len(is_dropped)) if observed is None else observed.ties, result.values
    if ties.noise_at_limit(values):
        yield (
            f"{ties.is_clipped.sum()} values of y are tied at one end of its range, as if clipped. "
            "They are fitted as they stand, and taken to be as noisy as those beside them."
        )
    elif ties.is_clipped[result.active].mean() > 0.5 and is_dropped.mean() > _MANY:
        yield (
            "most kept values of y are tied, which makes the noise look small, so good rows may "
            "have been dropped. Give sigma, or give keep as a count."
        )
    elif is_dropped.sum() > 1:
        least, following = np.sqrt(np.sort(values[is_dropped])[:2])
        if max(math.sqrt(abs(values[result.active].max())), following - least) <= _EXACT * least:
            yield (
                "the kept rows fit exactly, and dropped ones are tied. If the data are counts or "
                'rounded, those are no outliers and the errors are too small: try keep="all".'
            )


def _of_counts(result: Result, is_dropped: NDArray[np.bool_], observed: Observed) -> Iterator[str]:
    """Among many small counts, the few large ones can look like outliers."""
    y, steps = observed.y / observed.sigma, np.sqrt(observed.ties.steps)
    if result.fit is None or y.shape[1] > 1 or y.min() < 0 or not steps[result.active].all():
        return
    fitted = y[:, 0] + as_columns(result.fit.residuals)[:, 0]
    variances, kept = steps * np.abs(fitted), result.active
    within = int((result.values < _REACH**2 * np.maximum(variances, steps**2))[is_dropped].sum())
    if (
        result.values[kept].sum() > _COUNTED * variances[kept].sum()
        and 2 * within > is_dropped.sum()
    ):
        yield (
            f"y looks like counts, and {within} of the dropped rows are within the noise of "
            'counting, which is the root of the count. Try keep="all", with that as sigma.'
        )


def _of_runs(
    is_dropped: NDArray[np.bool_], is_finite: NDArray[np.bool_], observed: Observed | None
) -> Iterator[str]:
    """In the order of each predictor, and in that of the rows."""
    predictors = [] if observed is None else observed.predictors
    orders = [*(np.argsort(p, kind="stable") for p in predictors), np.arange(len(is_dropped))]
    label: Callable[[int], str] = str if observed is None else observed.label
    for order in (order[is_finite[order]] for order in orders):
        edges = np.flatnonzero(np.diff(is_dropped[order], prepend=False, append=False))
        starts, lengths = edges[::2], edges[1::2] - edges[::2]
        if lengths.max(initial=0) >= _LEAST_RUN and _bunching(lengths, len(order)) < _RARE:
            first, longest = starts[lengths.argmax()], lengths.max()
            ends = f"from row {label(order[first])} to row {label(order[first + longest - 1])}"
            yield (
                f"the dropped rows lie together, with {longest} neighbours {ends}. Unless the "
                "measurement failed there, the model misses a feature of the data. Look at the "
                "residuals before you call them outliers."
            )
            return


def _bunching(lengths: Indices, count: int) -> float:
    """The chance that rows dropped at random would form so few runs, or so long a one."""
    dropped, longest = int(lengths.sum()), int(lengths.max())
    runs, everyway = np.arange(1, len(lengths) + 1), log_subsets(count, dropped)
    few = logsumexp(log_subsets(dropped - 1, runs - 1) + log_subsets(count - dropped + 1, runs))
    long = math.log(count - longest + 1) + log_subsets(count - longest, dropped - longest)
    return math.exp(min(float(few), float(long)) - float(everyway))


def _of_clutter(
    result: Result, report: Report, kept: Indices, observed: Observed | None
) -> Iterator[str]:
    if result.fit is None:
        return
    rows = np.nan_to_num(as_columns(result.fit.residuals)[kept])
    steps = np.zeros(len(kept)) if observed is None else observed.ties.steps[kept]
    argument = "at_least" if observed is None else "keep"
    advice = "This choice always keeps over half of the rows, so if most are clutter, give"
    slopes = None if report.jacobian is None else report.jacobian.slopes[:, kept]
    # Under uneven noise the quiet rows agree well, and so do clipped ones.
    is_expected = report.is_uneven or (observed is not None and observed.ties.is_clipped.any())
    if slopes is not None and np.isfinite(slopes).all() and not is_expected:
        consensus = find_consensus(rows, slopes, steps, result.seed)
        if consensus is not None:
            yield (
                f"about {consensus} rows agree far more closely than the others. "
                f"{advice} {argument}={consensus}."
            )
            return
    dropped = result.values[result.dropped]
    dropped = dropped[np.isfinite(dropped)]
    is_barely_half = len(kept) < _BARELY_HALF * (len(kept) + len(dropped))
    if is_barely_half and dropped.min() < _GAP**2 * result.fun / len(kept):
        yield f"barely half of the rows were kept. {advice} a smaller {argument}."
    elif observed is not None and result.status in (Status.CONVERGED, Status.STALLED):
        explained = _explained(rows, observed.y[kept], observed.sigma[kept])
        if explained < _EXPLAINED:
            yield (
                f"the model explains only {max(explained, 0):.0%} of the variance of y. "
                f"{advice} a smaller keep."
            )


def _explained(rows: Array, y: Array, sigma: Array) -> float:
    """R², or NaN if y or the model is constant, as the one then says nothing of the other."""
    fitted, weights = y + rows * sigma, (sigma.min() / sigma) ** 2
    if (
        np.ptp(fitted, axis=0).max() <= _CONSTANT * np.ptp(y, axis=0).max()
        or not np.ptp(y, axis=0).any()
    ):
        return math.nan
    spread = (y - np.average(y, axis=0, weights=weights)) / sigma
    return float(1 - np.sum(rows**2) / np.sum(spread**2))
