"""The default model: a quadratic whose Hessian changes as little as the samples allow."""

import math
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.hidden_constraint import REACH, HiddenConstraint
from lovomodel._lowder.geometry.poisedness import mirror, stencil
from lovomodel._lowder.models.model import Trial
from lovomodel._lowder.models.priors import Priors
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.piece import Piece

# A sample this many times farther than the nearest 2n is dropped.
_FAR = 1e5
# A rise this many times above all earlier ones is a penalty value or a blow-up.
CLIFF = 1e6
# From this dimension on, steps reveal curvature so slowly that measuring its diagonal first pays.
_MANY = 14


def capacity(n: int) -> int:
    """A fifth more samples than a quadratic needs, while that stays cheap to factorise."""
    return min(3 * n * (n + 3) // 5 + 1, 2 * n + 100)


class QuadraticModel(SampledModel):
    """m(x + d) = f(x) + g·d + ½ d·Hd. It steps after few samples, and then keeps the nearest.

    Args:
        known: Points at which the piece is already paid for, or nearly so.
        lent: The Hessian of another piece in the same coordinates.
    """

    _near = 8.0
    _geometry_share = 0.3

    def __init__(
        self,
        piece: Piece,
        coordinates: ScaledCoordinates,
        x: Array,
        fun: float,
        known: Sequence[Array] = (),
        lent: Array | None = None,
    ) -> None:
        super().__init__(piece, coordinates, x, fun)
        self._known = list(known)
        self._priors = Priors(lent)
        self._hidden = HiddenConstraint()
        self._companions_asked = 0

    @property
    def size(self) -> int:
        return 2 * self.coordinates.dimension

    def restart(self, coordinates: ScaledCoordinates, hessian: Array | None = None) -> None:
        super().restart(coordinates, hessian)
        self._priors = Priors()
        self._largest_rise = 0.0
        self._is_fitted = True

    def sample(self, radius: float) -> Calls[None]:
        known, self._known, x = self._known, [], self.x
        if len(known) >= self.coordinates.dimension:
            yield from self.learn(known)
            return
        yield from super().sample(radius)
        if self.coordinates.dimension >= _MANY:
            images = (mirror(self.coordinates, x, p) for p in stencil(self.coordinates, x, radius))
            yield from self.learn([image for image in images if image is not None])

    def propose(self, radius: float) -> Trial:
        self._fit()
        x = self._step(radius)
        d = self.coordinates.offset(x - self.x)
        length = norm(d)
        self.decrease = -float(d @ (self.gradient + 0.5 * self.hessian @ d))
        # ‖d‖ is π in the model's own metric, where the projected gradient step is Newton's.
        return Trial(x, length, self.decrease, length)

    def _step(self, radius: float) -> Array:
        if not (self.gradient.any() or self.hessian.any()):
            return self.x
        x = self.coordinates.step(self.x, self.gradient, self.hessian, radius)
        if not self._hidden.is_suspected:
            return x
        d, failures = self.coordinates.offset(x - self.x), self._failures_within(REACH * radius)
        turned = self._hidden.turn(
            d, self._offsets(), failures, self.gradient, self.hessian, radius
        )
        return x if turned is None else self.coordinates.step(self.x, *turned, radius)

    def companions(self, trial: Trial, count: int) -> list[Array]:
        """Points that give the gradient at the next iterate a round early, each axis in turn."""
        points = stencil(self.coordinates, trial.x, 0.1 * trial.length) if count else []
        first, count = self._companions_asked, min(count, len(points))
        self._companions_asked += count
        return [points[index % len(points)] for index in range(first, first + count)]

    def _note(self, x: Array, value: float) -> None:
        rise = value - self.fun
        is_sampled = len(self.points) >= self.coordinates.dimension
        if is_sampled and rise > CLIFF * max(self._largest_rise, abs(self.fun)) > 0:
            value = math.inf  # it would swamp every other sample
        elif value < math.inf:
            self._largest_rise = max(self._largest_rise, abs(rise))
        self._hidden.observe(failed=not math.isfinite(value))
        super()._note(x, value)

    def _admit(self, x: Array, value: float) -> None:
        self._add(x, value)
        self._is_fitted = False

    def _fit(self) -> None:
        if self._is_fitted:
            return
        self._is_fitted = True
        n = self.coordinates.dimension
        offsets = self._drop_far_samples()
        rises = self._values - self.fun
        previous, self.gradient, self.hessian = self.hessian, np.zeros(n), np.zeros((n, n))
        # Values are fitted in units of their spread, so that no square over- or underflows.
        size = float(np.abs(rises).max(initial=0.0))
        if 0 < size < math.inf:
            fit = self._priors.fit(offsets, rises / size, previous / size, self.noise / size)
            gradient, hessian = size * fit.gradient, size * fit.hessian
            if np.isfinite(gradient).all() and np.abs(hessian).max() < 1e280:
                self.gradient = gradient
                if len(rises) > n:
                    self.hessian = hessian

    def _drop_far_samples(self) -> Array:
        """Returns the offsets of those that are left."""
        n, offsets = self.coordinates.dimension, self._offsets()
        squares = np.einsum("ij,ij->i", offsets, offsets)
        order = np.argsort(squares, kind="stable")[: capacity(n)]
        squares = squares[order]
        order = order[(squares > 0) & (squares <= _FAR**2 * squares[: 2 * n + 1][-1])]
        self._keep(order)
        kept: Array = offsets[order]
        return kept
