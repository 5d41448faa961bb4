"""Whether f is as good as zero, where the optimality test has nothing left to measure."""

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls, tentatively
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.optimality import NEAR_ZERO, NEARBY, Precision
from lovomodel._lowder.measure.optimality_test import Findings
from lovomodel._lowder.measure.stencil import Stencil, magnitude, stencil_at

# f is zero if it is this share of its rise nearby. Chosen on seeded quartics and penalties.
_ZERO = 1e-11
# A model is stale if it expects a change of so many times the true one. That is checked if the run
# has gained so many times the size of f.
_STALE, _POOR = 100.0, 1e12
# A gain of so many times f may hide all that is left. It then counts up to the second multiple of
# the rise nearby, which is about what a start at a fair distance gives. Chosen on power laws.
_FALLEN, _FAIR_GAIN = 1e10, 1e5
# No move in proportion to x shows a rise at the origin, so a gain up to this always counts. In
# other units of f that changes only the calls that a zero there takes.
_ANY_GAIN = 1e4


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
    _, rise = yield from _call_nearby(stencil, precision, move)
    return rise is not None and at.fun <= _ZERO * float(rise[0])


def confirms_floor(at: Expansion, precision: Precision) -> Calls[bool]:
    """Whether one call bears out the slopes by which a model takes f for zero.

    They may be left from a very poor start, where they were far steeper.
    """
    height = at.fun - at.piece.floor
    if height <= (precision.tolerance or 0.0) or precision.gain(at) < _POOR * precision.size(at):
        return True
    stencil = yield from stencil_at(at.piece, at.coordinates, at.x)
    point, change = yield from _call_nearby(stencil, precision, NEARBY * at.x)
    expected = at.change(at.coordinates.offset(point - at.x))
    return change is not None and _STALE * magnitude(change) ** 2 >= expected - height


def bound_gain(at: Expansion, precision: Precision) -> Calls[bool]:
    """After a fall of many orders, count the gain only as far as a call nearby bears it out.

    Returns whether that is far less. Any value was then as good as zero, and any noise slight.
    """
    gain = precision.gain(at)
    if not at.fun or gain <= max(_FALLEN * abs(at.fun), _STALE * _ANY_GAIN):
        return False
    fair = max(_FAIR_GAIN * max((yield from rise_nearby(at, precision)), abs(at.fun)), _ANY_GAIN)
    if is_far_less := _STALE * fair < gain:
        precision.most_gain, precision.noise = fair, 0.0
    return is_far_less


def rise_nearby(at: Expansion, precision: Precision) -> Calls[float]:
    """How much f changes when each entry moves by a small share of itself; 0 if that call fails."""
    stencil = yield from stencil_at(at.piece, at.coordinates, at.x)
    _, change = yield from _call_nearby(stencil, precision, NEARBY * at.x)
    if change is None:
        return 0.0
    return abs(at.piece.difference(stencil.centre, stencil.centre + change))


def _call_nearby(
    stencil: Stencil, precision: Precision, move: Array
) -> Calls[tuple[Array, Array | None]]:
    """The point, and the change there; `None` if the call fails."""
    point = _nearby(stencil, precision, move)
    (change,) = yield from tentatively(stencil.changes([point]))
    return point, change


def _nearby(stencil: Stencil, precision: Precision, move: Array) -> Array:
    """About this far from x, on a side that has room, with no two entries moved alike."""
    coordinates, x = stencil.coordinates, stencil.x
    move = np.linspace(1.0, 0.5, len(move)) * move * coordinates.moves.any(axis=0)
    if precision.problem.region.contains(x + move):  # turned axes would round a tiny entry away
        return x + move
    ends = [coordinates.nearest(x, coordinates.offset(side)) for side in (move, -move)]
    return max(ends, key=lambda end: norm(coordinates.offset(end - x)))
