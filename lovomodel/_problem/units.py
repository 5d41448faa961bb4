"""The first guess of the units that is made without calls, from the bounds and the start."""

import numpy as np

from lovomodel._arrays import Array

# Bounds that are this many times wider than the start suggests only say "unbounded".
_LOOSE = 300.0
# Steps in smaller units would have squares that underflow.
_SMALLEST = 1e-100


def infer_scale(start: Array, lower: Array, upper: Array) -> Array:
    """Half the width of the bounds where they are informative, else the size of the start."""
    size = np.abs(start)
    # A start of 0.3 is more likely a point near zero than a small unit; one of 1e-3 is not.
    shrunk = np.maximum(size, np.minimum(10 * size, 1.0) ** 1.5)
    unit = np.where(size > 0, shrunk, 1.0)
    half_width = upper / 2 - lower / 2
    limit = _LOOSE * np.where(size < 1e-3, unit, np.maximum(unit, 1.0))
    is_informative = (half_width > 0) & (half_width < limit)
    # A unit far below the entry itself would leave steps no digits to work with.
    guess: Array = np.where(is_informative, half_width, unit).clip(_SMALLEST)
    return np.maximum(guess, 1e-8 * size)
