"""The trust-region subproblem over a convex set, in variables of order one."""

from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.geometry.convex.probe import Probe
from lovomodel._sets.cones import Cone
from lovomodel._sets.matrices import diagonal, is_sparse, spread
from lovomodel._sets.program import Infeasible
from lovomodel._sets.solver import interior_point, polish

# Where no other reason is given, these were set by hand, with the CX suite in view.

# Convex solves in one step. Only the cutting planes of a user's projector come near this.
_SOLVES = 30
# The convex solves from one start, if the model has a concave part.
_TANGENT_PASSES = 3
# The solves after which Newton's method is tried. The gaps double, which bounds the wasted work.
_POLISH_AT = 0, 1, 3, 7, 15
# Another start is tried if it may gain this share of the decrease so far, and at least this much.
_RESTART_SHARE, _RESTART_GAIN = 0.1, 1e-10
# The curvature that keeps the free entries from wandering; too small to change the step.
_DAMPING = 1e-9
# Newton's method ends at this residual, or at so many times a projector's rounding.
_POLISH_TOLERANCE, _ABOVE_ROUNDING = 1e-12, 10
# A polished point may be higher by this much, which allows for the conic solver's error.
_VALUE_TOLERANCE = 1e-8
# Against underflow and overflow: the least scale of u, and the norm at which a solve has diverged.
_LEAST_ZOOM, _DIVERGED = 1e-100, 1e30


class ScaledQuadratic:
    """g·d + ½ d·Hd on the ball ‖d‖ ≤ radius, in variables u that even out its curvature.

    d is `stretch @ u`. Where the curvature is high the step is far shorter than the radius, and
    would otherwise be lost in the solver's tolerance. The Hessian in u is diagonal.
    """

    def __init__(self, gradient: Array, hessian: Array | None, radius: float) -> None:
        values, self._axes = np.zeros(gradient.size), np.eye(gradient.size)
        if hessian is not None:
            values, self._axes = np.linalg.eigh(hessian)
        values = values * radius
        slope = float(np.abs(gradient).max()) + max(-float(values[0]), 0.0)
        self.is_flat = slope == 0
        slope = slope or 1.0
        self.widths = 1 / np.sqrt(1 + np.maximum(values, 0) / slope)
        self.radius = radius
        self.stretch = self._axes * (radius * self.widths)
        gradient = (gradient / slope) @ self._axes * self.widths
        values = values / slope * self.widths**2
        # With high curvature all round, the step is as short as the gradient in u.
        zoom = max(norm(gradient), _LEAST_ZOOM) if values[0] > 0.5 else 1.0
        self.widths, self.stretch = zoom * self.widths, zoom * self.stretch
        self.gradient, self.curvatures = gradient / zoom, values

    def variables(self, step: Array) -> Array:
        return step @ self._axes / (self.radius * self.widths)

    def value(self, u: Array) -> float:
        u = u[: self.gradient.size]
        return float(u @ (self.gradient + 0.5 * self.curvatures * u))


class Subproblem:
    """Minimises a model over cones and probes. Entries of u past the model's are free to move."""

    def __init__(
        self, model: ScaledQuadratic, cones: Sequence[Cone], probes: Sequence[Probe], size: int
    ) -> None:
        self._model, self._probes, self._size = model, probes, size
        self._solves_left = _SOLVES
        count = model.gradient.size
        self._is_sparse = any(is_sparse(c.matrix) or c.columns is not None for c in cones)
        ball = spread(np.diag(model.widths, -1)[:, :count], np.arange(count), size, self._is_sparse)
        self._cones = [Cone("soc", ball, np.eye(1, count + 1)[0]), *cones]
        self._gradient, self._curvatures = map(self._padded, (model.gradient, model.curvatures))
        self._concave = np.minimum(self._curvatures, 0)
        self._damping = np.where(np.arange(size) < count, 0.0, _DAMPING)

    def solve(self, unconstrained: Array) -> Array:
        """A minimiser: global if the model is convex, else the best from up to three starts."""
        model, free = self._model, self._padded(unconstrained)
        for probe in self._probes:
            probe.cut(free)
        best = self._descend(np.zeros(self._size))
        for start in free, -free:
            # Neither the concave part nor the unconstrained minimum leaves much to gain.
            gain = min(-0.5 * self._concave.min(), model.value(best) - model.value(free))
            worthwhile = max(-_RESTART_SHARE * model.value(best), _RESTART_GAIN)
            if gain <= worthwhile or self._solves_left < _SOLVES / 2:
                break
            best = min(best, self._descend(start), key=model.value)
        return best

    def _descend(self, u: Array) -> Array:
        """Replace the concave part by its tangent at u and solve; repeat unless that is final."""
        for _ in range(_TANGENT_PASSES if self._concave.any() else 1):
            u, is_final = self._solve_convex(self._gradient + self._concave * u)
            if is_final or not self._solves_left:
                break
        return u

    def _solve_convex(self, gradient: Array) -> tuple[Array, bool]:
        """Also says whether the answer is stationary for the model itself."""
        curvatures = self._curvatures - self._concave + self._damping
        hessian = diagonal(curvatures) if self._is_sparse else np.diag(curvatures)
        u = np.zeros(self._size)
        for attempt in range(self._solves_left):
            self._solves_left -= 1
            cones = self._cones + [probe.halfspaces() for probe in self._probes]
            try:
                trial, multipliers = interior_point(hessian, gradient, cones)
            except Infeasible:  # Only rounding can exclude u = 0.
                break
            if not norm(trial) < _DIVERGED:
                break
            u = trial
            exact = self._polish(u, multipliers) if attempt in _POLISH_AT else None
            if exact is not None and self._is_no_saddle(exact, u, attempt):
                return exact, True
            if not sum(probe.cut(u) for probe in self._probes):
                break
        return u, False

    def _polish(self, u: Array, multipliers: Sequence[Array]) -> Array | None:
        """Newton's method restores the curvature that the convex problem left out."""
        if self._is_sparse:
            return None  # Its algebra is dense.
        count = len(self._cones)
        probed = list(map(Probe.condition, self._probes, multipliers[count:]))
        roundings = [_ABOVE_ROUNDING * probe.noise for probe in self._probes]
        tolerance = max([_POLISH_TOLERANCE, *roundings])
        hessian, estimate = np.diag(self._curvatures), (u, multipliers[:count])
        return polish(hessian, self._gradient, self._cones, estimate, probed, tolerance)

    def _is_no_saddle(self, exact: Array, u: Array, attempt: int) -> bool:
        """Whether a stationary point is about as low as the point from which it was found."""
        ceiling = self._model.value(u)
        if self._probes:  # Then u may be outside, and lower than any point inside.
            ceiling *= 0.0 if attempt else 0.5
        return not self._concave.any() or self._model.value(exact) <= ceiling + _VALUE_TOLERANCE

    def _padded(self, vector: Array) -> Array:
        return np.concatenate([vector, np.zeros(self._size - vector.size)])
