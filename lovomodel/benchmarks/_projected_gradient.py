"""The spectral projected gradient method of Birgin, Martínez and Raydan (2000)."""

from collections import deque
from collections.abc import Callable

from lovomodel._arrays import EPS, Array, norm

_ITERATIONS = 3000
_MEMORY = 10
_ARMIJO = 1e-4
# A longer step would ask for a projection from far away, where it is least accurate.
_LONGEST_STEP = 10.0


def minimum(
    function: Callable[[Array], float],
    gradient: Callable[[Array], Array],
    project: Callable[[Array], Array],
    start: Array,
) -> float:
    """The least value of a smooth convex function on a set, to rounding, from a start inside."""
    x, slope, length = start, gradient(start), 1.0
    lowest = function(x)
    recent = deque([lowest], maxlen=_MEMORY)
    for _ in range(_ITERATIONS):
        length = min(length, _LONGEST_STEP / max(norm(slope), EPS))
        step = project(x - length * slope) - x
        if -(slope @ step) <= EPS * max(1.0, abs(lowest)):
            break
        while (value := function(x + step)) > max(recent) + _ARMIJO * (slope @ step):
            step = step / 2
        lowest = min(lowest, value)
        recent.append(value)
        x = x + step
        previous, slope = slope, gradient(x)
        curvature = float(step @ (slope - previous))
        if curvature <= 0:
            break  # for a strictly convex function, only rounding does this
        length = float(step @ step) / curvature
    return lowest
