"""Whether f is as good as zero, where the optimality test has nothing left to measure."""

import numpy as np

from lovomodel._arrays import norm
from lovomodel._lowder.calls import Calls, tentatively
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.optimality import (
    NEAR_ZERO,
    NEARBY,
    Precision,
)
from lovomodel._lowder.measure.optimality_test import Findings
from lovomodel._lowder.measure.stencil import magnitude, stencil_at

# f is zero if it is this share of its rise nearby. Chosen on seeded quartics and penalties.
_ZERO = 1e-11
# A model is stale if it expects a change of so many times the true one. That is checked if the run
# has gained so many times the size of f.
_STALE, _POOR = 100.0, 1e12


def is_zero(findings: Findings, precision: Precision) -> Calls[bool]:
    """Whether f has come to zero from above, as closely as chance would not bring it.

    At a singular minimum no quadratic fits, so the test predicts a decrease that does not come.
    """
    stencil, at = findings.measurement.stencil, findings.measurement.expansion
    is_zero = stencil.lowest[1] <= at.fun <= _ZERO * NEAR_ZERO * precision.gain(at)
    if not is_zero or at.piece.gap or at.piece.has_curvature or at.piece.is_violation:
        return False
    # After a very poor start the gain says little, and a call nearby more.
    move = NEARBY * np.maximum(np.abs(at.x), np.minimum(precision.problem.scale, 1.0))
    step = stencil.coordinates.offset(np.linspace(1.0, 0.5, len(move)) * move)
    ends = [stencil.coordinates.nearest(at.x, side) for side in (step, -step)]
    point = max(ends, key=lambda end: norm(stencil.coordinates.offset(end - at.x)))
    (rise,) = yield from tentatively(stencil.changes([point]))
    return rise is not None and at.fun <= _ZERO * float(rise[0])


def confirms_floor(at: Expansion, precision: Precision) -> Calls[bool]:
    """Whether one call bears out the slopes by which a model takes f for zero.

    They may be left from a very poor start, where they were far steeper.
    """
    height = at.fun - at.piece.floor
    if height <= (precision.tolerance or 0.0) or precision.gain(at) < _POOR * precision.size(at):
        return True
    stencil = yield from stencil_at(at.piece, at.coordinates, at.x)
    step = at.coordinates.offset(NEARBY * np.linspace(1.0, 0.5, len(at.x)) * at.x)
    point = at.coordinates.nearest(at.x, step)
    (change,) = yield from tentatively(stencil.changes([point]))
    expected = at.change(at.coordinates.offset(point - at.x))
    return change is not None and _STALE * magnitude(change) ** 2 >= expected - height
