"""Which components tie with the worst kept one, and so hold the objective where it is."""

import math

import numpy as np

from lovomodel._arrays import Array
from lovomodel._evaluation.run_record import RunRecord
from lovomodel._solving.fit.outcome import is_fit

# Values tie within this share of the objective.
_TIE = 1e-5
# An offset can make it huge, so they must also lie within this share of the range of all values.
_COARSEST = 1e-4
# It can also make it zero, as any value is that lies below this share of the run's gain.
_ZERO = 1e-9


def binding_components(record: RunRecord, values: Array, fun: float) -> list[int]:
    """Empty for a sum, in which every kept component counts."""
    if not record.problem.is_worst or not math.isfinite(fun):
        return []
    tolerance = _TIE * abs(fun)
    if not is_fit(record.problem):  # squares have no offset
        gain = next((value for _, value in record.best.history if value < math.inf), fun) - fun
        extent = max(gain, fun - float(record.lowest.min()), 0.0)
        is_zero = abs(fun) <= _ZERO * gain
        tolerance = _ZERO * gain if is_zero else min(tolerance, _COARSEST * extent)
    return np.flatnonzero((fun - tolerance <= values) & (values <= fun + tolerance)).tolist()
