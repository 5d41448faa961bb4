"""The default model: a quadratic whose Hessian changes as little as the samples allow."""

import math
from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.chart import Chart
from lovomodel._lowder.geometry import stencil
from lovomodel._lowder.knobs import K
from lovomodel._lowder.model import Trial
from lovomodel._lowder.piece import Calls, Piece
from lovomodel._lowder.priors import Priors
from lovomodel._lowder.sampled_model import SampledModel
from lovomodel._lowder.wall import Wall

# A sample this many times farther than the nearest 2n has nothing left to say.
_FAR = 1e5


def capacity(n: int) -> int:
    """More samples than a quadratic needs, while that stays cheap to factorise."""
    return min(int(K["cap"] * n * (n + 3) / 2) + 1, 2 * n + 100)


class QuadraticModel(SampledModel):
    """m(x + d) = f(x) + g·d + ½ d·Hd. It takes its first step after n samples, and keeps all near ones.

    Args:
        known: Points at which the piece is already paid for, or nearly so.
        lent: The Hessian of another piece in the same chart.
    """

    _near = K["near"]
    _geometry_share = K["gr"]

    def __init__(
        self,
        piece: Piece,
        chart: Chart,
        scale: Array,
        x: Array,
        fun: float,
        known: Sequence[Array] = (),
        lent: Array | None = None,
    ) -> None:
        super().__init__(piece, chart, scale, x, fun)
        self.hessian = np.zeros((chart.dimension, chart.dimension))
        self.trial = Trial(x, 0.0, 0.0, 0.0)
        self._known = list(known)
        self._priors = Priors(lent)
        self._wall = Wall()
        self._turn = 0
        self._range = 0.0
        self._is_fitted = True
        self.noise = 0.0
        self.spare_workers = 0

    @property
    def size(self) -> int:
        return 2 * self.chart.dimension

    def sample(self, radius: float) -> Calls[None]:
        if len(self._known) >= self.chart.dimension:
            yield from self.learn(self._known)
        else:
            yield from super().sample(radius * K.get("h", 1))
        self._known = []
        if not (self._values != self.fun).any():  # a plateau, unless something shows farther out
            yield from super().sample(10 * radius)

    def propose(self, radius: float) -> Trial:
        trial = self.trial = self._step(radius)
        if self.spare_workers and trial.decrease > 0:
            # They give the gradient at the next iterate, a round before it would be asked for.
            around = stencil(self.chart, trial.x, K.get("cr", 0.1) * trial.length)
            self._turn += self.spare_workers
            around = around[self._turn % len(around) :] + around[: self._turn % len(around)] if around else []
            return trial._replace(companions=around[: self.spare_workers])
        return trial

    def _step(self, radius: float) -> Trial:
        self._fit()
        if not (self.gradient.any() or self.hessian.any()):
            return Trial(self.x, 0.0, 0.0, 0.0)
        x = self.chart.step(self.x, self.gradient, self.hessian, radius)
        d = self.chart.offset(x - self.x)
        if self._wall.is_suspected:
            failures = self._failures_within(K.get("wr", 8) * radius)
            turned = self._wall.turn(d, self._offsets(), failures, self.gradient, self.hessian, radius)
            if turned is not None:
                x = self.chart.step(self.x, *turned, radius)
                d = self.chart.offset(x - self.x)
        decrease = -float(d @ (self.gradient + 0.5 * self.hessian @ d))
        # ‖d‖ is π in the model's own metric, where the projected gradient step is Newton's.
        return Trial(x, norm(d), decrease, stationarity=norm(d))

    def tangent_fall(self, radius: float) -> float:
        """How far the tangent plane falls within `radius`: a bound, if the piece is convex."""
        if not self.gradient.any():
            return 0.0
        x = self.chart.step(self.x, self.gradient, None, radius)
        return -float(self.gradient @ self.chart.offset(x - self.x))

    def _note(self, x: Array, value: float) -> None:
        rise = value - self.fun
        if len(self.points) and rise > K.get("cliff", 1e6) * max(self._range, abs(self.fun)) > 0:
            value = math.inf  # a penalty or a blow-up, which would swamp every other sample
        elif value < math.inf:
            self._range = max(self._range, abs(rise))
        self._wall.observe(failed=not math.isfinite(value))
        super()._note(x, value)

    def _admit(self, x: Array, value: float) -> None:
        self._add(x, value)
        self._is_fitted = False

    def _fit(self) -> None:
        if self._is_fitted:
            return
        self._is_fitted = True
        n = self.chart.dimension
        offsets = self._offsets()
        squares = np.einsum("ij,ij->i", offsets, offsets)
        order = np.argsort(squares, kind="stable")[: capacity(n)]
        squares = squares[order]
        order = order[(squares > 0) & (squares <= _FAR**2 * squares[: 2 * n + 1][-1])]
        self._keep(order)
        rises = self._values - self.fun
        size = float(np.abs(rises).max(initial=0.0))
        if not 0 < size < math.inf:
            self.gradient, self.hessian = np.zeros(n), np.zeros((n, n))
            return
        # Values are fitted in units of their spread, so that no square over- or underflows.
        with np.errstate(all="ignore"):
            gradient, hessian, _ = self._priors.fit(offsets[order], rises / size, self.hessian / size, self.noise / size)
            gradient, hessian = gradient * size, hessian * size
        is_sound = np.isfinite(gradient).all() and np.abs(hessian).max() < 1e280
        self.gradient = gradient if is_sound else np.zeros(n)
        self.hessian = hessian if is_sound and len(rises) > n else np.zeros((n, n))
