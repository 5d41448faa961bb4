"""The test of Moré and Wild (2009) for whether a run has solved a problem."""

import math
from collections.abc import Iterable
from numbers import Real

from lovomodel._errors import UsageError


def check_tolerance(tolerance: object, name: str = "tolerance") -> None:
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < 1:
        raise UsageError(f"{name} must be from 0 to below 1, such as 1e-5; got {tolerance!r}")


def solved_level(start_value: float, best: float, tolerance: float) -> float:
    """The value that closes all but `tolerance` of the gap between the start and the best."""
    # A start that fails gives no gap, and any finite value would pass.
    gap = start_value - best if math.isfinite(start_value) else max(1.0, abs(best))
    return best + tolerance * gap


def calls_to_reach(history: Iterable[tuple[int, float]], level: float) -> int | None:
    """The calls after which a history of (calls, value) first has a finite value that low."""
    return next((calls for calls, value in history if value <= level and value < math.inf), None)
