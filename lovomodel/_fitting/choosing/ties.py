"""What tied values show of how the data were recorded: rounded to a step, or clipped at a limit.

Such values can match a model exactly, which continuous noise never does. Taken at their word they
would pass for data without noise, and all other rows for outliers.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, Indices

# Values count as tied if this share of them repeat another.
_TIED = 0.25
# Values that differ by this share of their size are one: data may have been in single precision.
_SAME = 2 * float(np.finfo(np.float32).eps)
# Nor do values differ by this share of their range, which a subtraction may leave over.
_LEFT_OVER = 1e-12
# A step must fit this share of the values besides the commonest. Outliers need not be rounded.
_MOST = 2 / 3
# A value lies on a grid if it is within this share of a step, which allows for printed digits.
_ON_GRID = 0.02
# Finer decimals are too small to sway the evidence.
_MOST_DECIMALS = 9
# Other values crowd up to a tied one if there are this many, and the nearest has at most this share
# of their median distance. Outliers of a constant lie further off.
_CROWD, _NEAR = 8, 0.5
# If they come twice as near to a value at one end of the range, that is a limit.
_AT_LIMIT = 0.25
# Noise shows there if rows that the model puts at the limit lie off it, at least this many for each
# that is on it. About one does if noise was clipped, and few do in the quiet tail of counts.
_OFF_LIMIT = 0.2
# The least noise can move a rounded value to the next level, so an outlier lies further off.
_NEXT_LEVEL = 1.5


class Ties(NamedTuple):
    """One entry for each row.

    Attributes:
        steps: The squared norm of the step to which its values were rounded, over sigma; or 0.
        is_clipped: Whether it lies at a limit that many rows share.
        beside: Its squared distance from that limit, over sigma, if it is in the nearer half of the
            other rows; else inf.
    """

    steps: Array
    is_clipped: NDArray[np.bool_]
    beside: Array

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros(count, dtype=bool), np.full(count, np.inf))

    @classmethod
    @np.errstate(over="ignore")
    def of(cls, y: Array, sigma: Array) -> Self:
        """From finite data, with a column for each residual of a row."""
        steps, clipped, beside = map(np.transpose, zip(*map(_of_column, y.T), strict=True))
        steps, beside = (((part / sigma) ** 2).sum(axis=1) for part in (steps, beside))
        return cls(steps, np.asarray(clipped.all(axis=1)), beside)

    def take(self, rows: Indices) -> "Ties":
        return Ties(self.steps[rows], self.is_clipped[rows], self.beside[rows])

    def is_next_level(self, squares: Array) -> NDArray[np.bool_]:
        """The rows that rounding alone may have put so far from the model."""
        return squares < _NEXT_LEVEL**2 * self.steps

    def hidden(self, squares: Array) -> Array:
        """The squared error that each row may have besides its residual."""
        # Whole numbers are exact, as in a made-up example, unless some have gone to the next level.
        is_rounded = (self.is_next_level(squares) & (4 * squares > self.steps)).any()
        hidden = self.steps / 12 * is_rounded  # the variance of an error that is uniform in a step
        return np.where(self.is_clipped, np.maximum(hidden, self.noise_at_limit(squares)), hidden)

    def noise_at_limit(self, squares: Array) -> float:
        """The variance that clipping hides, as the rows beside the limit show it; or 0."""
        # There the residual is most of the distance.
        is_noise = (squares >= self.beside / 2) & (self.beside < np.inf)
        is_shown = is_noise.sum() >= _OFF_LIMIT * self.is_clipped.sum() > 0
        return float(self.beside[is_noise].mean()) if is_shown else 0.0


def _of_column(values: Array) -> tuple[Array, NDArray[np.bool_], Array]:
    """The fields of `Ties` for one column, not squared."""
    levels, counts, place = _levels(values)
    steps = _decimal_steps(levels, counts)
    is_clipped, beside = np.zeros(len(values), dtype=bool), np.full(len(values), np.inf)
    if len(levels) <= (1 - _TIED) * len(values):
        steps = np.maximum(steps, _grid_steps(levels, counts))
    mode = int(counts.argmax())
    distances, is_other = np.abs(values - levels[mode]), place != mode
    if counts[mode] >= _TIED * len(values) and is_other.sum() >= _CROWD:
        nearest, middle = distances[is_other].min(), np.median(distances[is_other])
        if _NEXT_LEVEL * steps[mode] < nearest <= _NEAR * middle:
            steps[:] = nearest  # as in counts that were each divided by their own time
        is_end = mode in (0, len(levels) - 1) and is_other.mean() >= _TIED
        if is_end and nearest <= _AT_LIMIT * middle:
            is_clipped = ~is_other
            beside = np.where(is_other & (distances <= middle), distances, np.inf)
    return steps[place], is_clipped, beside


def _levels(values: Array) -> tuple[Array, Indices, Indices]:
    """The distinct values, how often each occurs, and the position among them of each value."""
    exact, place = np.unique(values, return_inverse=True)
    is_new = np.append(True, np.diff(exact) > _LEFT_OVER * np.ptp(exact))
    place = (np.cumsum(is_new) - 1)[place]
    return exact[is_new], np.bincount(place), place


def _fits(is_on: NDArray[np.bool_], counts: Indices) -> bool:
    """Whether a grid holds most rows, or all levels that repeat. The commonest proves nothing."""
    mode, repeats = counts.argmax(), counts > 1
    others = np.delete(counts * is_on, mode).sum() >= _MOST * (counts.sum() - counts[mode])
    return bool(is_on[mode] and (others or (repeats.sum() > 1 and is_on[repeats].all())))


def _decimal_steps(levels: Array, counts: Indices) -> Array:
    """1 for whole numbers, 0.1 for tenths, and so on; 0 for a level that has more digits."""
    for decimals in range(_MOST_DECIMALS + 1):
        step = 10.0**-decimals
        slack = np.minimum(_SAME * np.abs(levels) + _LEFT_OVER * np.ptp(levels), _ON_GRID * step)
        if _fits(is_on := np.abs(levels.round(decimals) - levels) <= slack, counts):
            return np.where(is_on, step, 0.0)
    return np.zeros(len(levels))


def _grid_steps(levels: Array, counts: Indices) -> Array:
    """The spacing of the levels, as of a converter's, or of counts over a time."""
    for sure in levels[counts > 1], levels:
        step = np.diff(sure).min(initial=np.inf)
        multiples = (levels - levels[counts.argmax()]) / step
        is_on = np.abs(multiples - multiples.round()) <= _ON_GRID * np.abs(multiples).clip(1)
        # Any two values lie on a grid, such as a constant and its outlier. It takes two steps.
        is_shown = len(sure) > 1 and (np.diff(levels[is_on]) < _NEXT_LEVEL * step).sum() > 1
        if is_shown and _fits(is_on, counts):
            return np.asarray(step * is_on)
    return np.zeros(len(levels))
