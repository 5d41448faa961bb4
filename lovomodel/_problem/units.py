"""The first guess of the units that is made without calls, from the bounds and the start."""

import numpy as np

from lovomodel._arrays import Array

# Bounds that are this many times wider than the start suggests only say "unbounded".
_LOOSE = 300.0
# A start below this shows a small unit. A larger one, such as 0.3, may just lie near zero.
_SMALL_START = 1e-3
# About the root of the machine epsilon. A unit further below its entry leaves steps few digits.
_SMALLEST_SHARE = 1e-8
# Steps in smaller units would have squares that underflow.
_SMALLEST = 1e-100


def infer_scale(start: Array, lower: Array, upper: Array) -> Array:
    """Half the width of the bounds where they are informative, else the size of the start."""
    size = np.abs(start)
    # 1 for a size from 0.1 to 1, the size itself above 1 or below 1e-3, and a power law between.
    shrunk = np.maximum(size, np.minimum(10 * size, 1.0) ** 1.5)
    unit = np.where(size > 0, shrunk, 1.0)
    half_width = upper / 2 - lower / 2
    limit = _LOOSE * np.where(size < _SMALL_START, unit, np.maximum(unit, 1.0))
    is_informative = (half_width > 0) & (half_width < limit)
    guess: Array = np.where(is_informative, half_width, unit).clip(_SMALLEST)
    return np.maximum(guess, _SMALLEST_SHARE * size)
