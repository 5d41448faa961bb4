"""Trust-region subproblems: minimise g·d + ½ d·Hd over a ball, or a ball within a box."""

import math

import numpy as np
from scipy.linalg import lapack

from lovomodel._arrays import TINY, Array, norm

# Limits on the work of one step, set by hand.
_ACTIVE_SET_PASSES, _NEWTON_ITERATIONS = 12, 50
# The lengths that a search for the Cauchy point tries, and how many one between faces does.
HALVINGS, _FACE_HALVINGS = 0.5 ** np.arange(40), 6
# These allow for rounding, on the unit ball with a largest coefficient of 1.
# A step may be longer than the radius by this share.
BALL_TOLERANCE = 1e-9
# A curvature or a multiplier below this is zero.
_ROUNDING = 1e-13
# The least shift of the curvatures, which only keeps the divisor from zero.
_LEAST_SHIFT = 1e-17
# A move to the first bound goes farther by this share, so that clipping meets the bound exactly.
_OVERSHOOT = 1e-12


def ball_step(gradient: Array, hessian: Array | None, radius: float) -> Array:
    """The global minimiser over ‖d‖ ≤ radius (Moré and Sorensen, 1983)."""
    g, h = _normalised(gradient, hessian, radius)
    return radius * _unit_ball_step(g, h)


def bounded_step(
    gradient: Array, hessian: Array | None, radius: float, lower: Array, upper: Array
) -> Array:
    """A minimiser over the ball within lower ≤ d ≤ upper, where lower ≤ 0 ≤ upper.

    It is the global one if the model is convex, and never worse than the Cauchy point.
    """
    g, h = _normalised(gradient, hessian, radius)
    low, high = lower / radius, upper / radius
    d = _unit_ball_step(g, h)
    if ((d < low) | (d > high)).any():
        cauchy = _path_to_sphere(-g, low, high)
        if h is None:
            d = cauchy
        else:
            # The clipped ball step keeps negative curvature, which the Cauchy point may miss.
            trials = np.vstack([d, -d, HALVINGS[:, None] * (-g / max(norm(g), TINY)), cauchy])
            d = _active_set(_lowest(trials.clip(low, high), g, h), g, h, low, high)
    # Bounds are met exactly, so that the caller can tell which are active.
    return np.where(d <= low, lower, np.where(d >= high, upper, radius * d))


def _normalised(
    gradient: Array, hessian: Array | None, radius: float
) -> tuple[Array, Array | None]:
    """The same problem on the unit ball, with its largest coefficient 1."""
    size = float(np.abs(gradient).max())
    curvature = 0.0 if hessian is None else radius * float(np.abs(hessian).max())
    size = max(size, curvature) or 1.0
    return gradient / size, None if hessian is None or not curvature else hessian / size * radius


def _unit_ball_step(g: Array, h: Array | None) -> Array:
    if h is None:
        return -g / (norm(g) or 1.0)
    _, newton, failed = lapack.dposv(h, -g)
    if not failed and np.abs(newton).max() <= 1 and norm(newton) <= 1:
        return np.asarray(newton)
    curvatures, axes, _ = lapack.dsyevd(h)
    slopes = g @ axes
    gaps = curvatures - min(curvatures[0], 0.0)
    # From a shift that is too small, Newton's method on 1/‖d‖ = 1 rises monotonically.
    shift = max(float((np.abs(slopes) - gaps).max()), _LEAST_SHIFT)
    for _ in range(_NEWTON_ITERATIONS):
        d = slopes / (gaps + shift)
        length = norm(d)
        if length <= 1 + BALL_TOLERANCE:
            break
        shift += (length - 1) * length**2 / float(d @ (d / (gaps + shift)))
    if length < 1 and curvatures[0] < -_ROUNDING:  # the hard case
        d[0] = math.copysign(math.sqrt(1 - length**2 + d[0] ** 2), d[0])
    step: Array = axes @ d / -max(length, 1.0)
    return step


def _path_to_sphere(direction: Array, low: Array, high: Array) -> Array:
    """Where the projection of the ray on the box leaves the unit ball, or else ends."""
    free = direction != 0
    d = np.zeros_like(direction)
    while free.any():
        room = math.sqrt(max(1 - float(d[~free] @ d[~free]), 0.0))
        part = direction[free] / np.abs(direction[free]).max()
        d[free] = part * (room / norm(part))
        outside = (d < low) | (d > high)
        if not outside.any():
            break
        d = d.clip(low, high)
        free &= ~outside
    return d


def _lowest(trials: Array, g: Array, h: Array) -> Array:
    best: Array = trials[((0.5 * trials @ h + g) * trials).sum(axis=1).argmin()]
    return best


def _active_set(d: Array, g: Array, h: Array, low: Array, high: Array) -> Array:
    """Improve d by exact steps on faces of the box, with projected searches between faces."""
    free = (low < d) & (d < high)
    for _ in range(_ACTIVE_SET_PASSES):
        held = np.where(free, 0.0, d)
        room = math.sqrt(max(1 - float(held @ held), 0.0))
        goal = d.copy()
        if room > 0 and free.any():
            goal[free] = ball_step((g + h @ held)[free], h[free][:, free], room)
        outside = (goal < low) | (goal > high)
        if outside.any():
            move, edge = goal - d, goal.clip(low, high)
            first = ((edge - d)[outside] / move[outside]).min() * (1 + _OVERSHOOT)
            lengths = np.append(HALVINGS[:_FACE_HALVINGS], [min(first, 1.0), 0.0])
            d = _lowest((d + lengths[:, None] * move).clip(low, high), g, h)
            blocked = free & outside & (d == edge)
            if not blocked.any():
                break
            free = free & ~blocked
            continue
        d = goal
        # The ball's multiplier, then the bounds whose own multiplier has the wrong sign.
        slope = g + h @ d
        ball = max(-float(slope[free] @ d[free]), 0.0) / (float(d[free] @ d[free]) or 1.0)
        slope += ball * d
        released = ~free & np.where(d <= low, slope < -_ROUNDING, slope > _ROUNDING)
        if not released.any():
            break
        free = free | released
    return d
