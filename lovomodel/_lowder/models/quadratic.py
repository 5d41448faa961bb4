"""The default model: a quadratic whose Hessian changes as little as the samples allow."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.geometry.hidden_constraint import HiddenConstraint
from lovomodel._lowder.geometry.poisedness import mirror, stencil
from lovomodel._lowder.measure.measurement import Measurement
from lovomodel._lowder.measure.stencil import PENALTY
from lovomodel._lowder.measure.units import UNEVEN
from lovomodel._lowder.models.interpolating import InterpolatingModel
from lovomodel._lowder.models.model import Trial
from lovomodel._lowder.models.priors import Priors
from lovomodel._lowder.models.speculation import SPECULATIVE, Speculation
from lovomodel._lowder.parameters import Parameters
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.base import Piece, Sample

# The following were set with MW, HS, QD and seeds 0 and 2 of MIX in view.
# It keeps a spare sample for every so many that a quadratic needs, but at most so many beyond 2n.
_ONE_SPARE_IN, _MOST_EXTRA = 5, 100
# Samples count within so many radii, and geometry points lie at this share of one.
_NEAR, _GEOMETRY_SHARE = 8.0, 0.3
# A sample this many times farther than the nearest 2n is dropped.
_FAR = 1e5
# From this dimension on, steps reveal curvature so slowly that measuring its diagonal first pays.
_MANY = 14
# Products with a larger Hessian could overflow.
_LARGEST_HESSIAN = 1e280
# These were chosen on seed 0 of MIX, plain and rewritten, from the journals of half a run.
# It learns from so many times the samples that it holds; the Hessian remembers those it drops.
_MEMORY = 3
# Known points take the place of the first samples if those within so many units span every
# direction: the least singular value of their unit offsets is at least the given one.
_REACH, _SPANNING = 1.0, 0.1


def capacity(n: int) -> int:
    """Somewhat more samples than a quadratic needs, while that stays cheap to factorise."""
    needed = math.comb(n + 2, 2) - 1
    return min(needed + needed // _ONE_SPARE_IN + 1, 2 * n + _MOST_EXTRA)


class QuadraticModel(InterpolatingModel):
    """m(x + d) = f(x) + g·d + ½ d·Hd. It steps after few samples, and then keeps the nearest.

    Args:
        shared: Points at which the piece is already paid for, or nearly so.
        prior_hessian: That of another piece in the same coordinates.

    Attributes:
        hidden: What its failed calls suggest.
    """

    _near, _geometry_share = _NEAR, _GEOMETRY_SHARE

    def __init__(
        self,
        problem: FlatProblem,
        piece: Piece,
        coordinates: ScaledCoordinates,
        centre: Sample,
        shared: Sequence[Array] = (),
        prior_hessian: Array | None = None,
    ) -> None:
        super().__init__(problem, piece, coordinates, centre)
        self._shared = list(shared)
        self._priors = Priors(prior_hessian)
        self.hidden = HiddenConstraint()
        self._speculation = Speculation()

    @property
    def size(self) -> int:
        return 2 * self.coordinates.dimension

    @property
    def memory(self) -> int:
        return _MEMORY * capacity(self.coordinates.dimension)

    def first_points(self, radius: float) -> Iterator[list[Array]]:
        shared, self._shared, x, self._is_sampled = self._shared, [], self.x, True
        if len(shared) >= self.coordinates.dimension:
            yield shared
            return
        yield from super().first_points(radius)
        if self.coordinates.dimension >= _MANY:
            images = (mirror(self.coordinates, x, p) for p in stencil(self.coordinates, x, radius))
            yield [image for image in images if image is not None]

    def recall(self, samples: Sequence[Sample], parameters: Parameters) -> bool:
        """One by one and the farthest first, as a descent would have met them."""
        for sample in reversed(samples):
            self.update([sample])
            if len(self.points) >= self.coordinates.dimension:
                self._fit()
        offsets = self.offsets()
        changes = self.expansion().changes_along_axes(parameters.initial_sample_radius)
        is_spanned = _spans(offsets[np.linalg.norm(offsets, axis=1) <= _REACH])
        self._is_sampled = is_spanned and bool(changes.max() < UNEVEN * changes.min())
        return self._is_sampled

    def speculative_points(self, trial: Trial) -> Iterator[Array]:
        return self._speculation.around(self.coordinates, trial.x, SPECULATIVE * trial.length)

    def rescale(self, measurement: Measurement, is_early: bool) -> bool:
        if not (is_anew := super().rescale(measurement, is_early)):
            self._drop_penalties()
        return is_anew

    def _drop_penalties(self) -> None:
        """A huge first sample may mean wrong units. Once these are confirmed, it is a penalty."""
        sizes = np.abs(self._values - self.fun)
        if (
            sizes.size
            and sizes.max() > (most := PENALTY * max(np.median(sizes), abs(self.fun))) > 0
        ):
            is_usual = sizes <= most
            self._keep(np.flatnonzero(is_usual))
            self.hessian, self._is_fitted = np.zeros_like(self.hessian), False
            self._largest_difference = float(sizes[is_usual].max())

    def _restart(self, coordinates: ScaledCoordinates, hessian: Array | None = None) -> None:
        super()._restart(coordinates, hessian)
        self._priors = Priors()
        self._largest_difference = 0.0
        self._is_fitted = True

    def _note(self, x: Array, value: float) -> None:
        difference = value - self.fun
        is_spanned = len(self.points) >= self.coordinates.dimension
        if is_spanned and difference > PENALTY * max(self._largest_difference, abs(self.fun)) > 0:
            value = math.inf  # it would swamp every other sample
        elif value < math.inf:
            self._largest_difference = max(self._largest_difference, abs(difference))
        self.hidden.observe(failed=not math.isfinite(value))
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
        differences = self._values - self.fun
        previous, self.gradient, self.hessian = self.hessian, np.zeros(n), np.zeros((n, n))
        # Values are fitted in units of their spread, so that no square over- or underflows.
        size = float(np.abs(differences).max(initial=0.0))
        if 0 < size < math.inf:
            fit = self._priors.fit(offsets, differences / size, previous / size, self.noise / size)
            gradient, hessian = size * fit.gradient, size * fit.hessian
            if np.isfinite(gradient).all() and np.abs(hessian).max() < _LARGEST_HESSIAN:
                self.gradient = gradient
                if len(differences) > n:
                    self.hessian = hessian

    def _drop_far_samples(self) -> Array:
        """Returns the offsets of those that are left."""
        n, offsets = self.coordinates.dimension, self.offsets()
        squares = np.einsum("ij,ij->i", offsets, offsets)
        order = np.argsort(squares, kind="stable")[: capacity(n)]
        squares = squares[order]
        order = order[(squares > 0) & (squares <= _FAR**2 * squares[: 2 * n + 1][-1])]
        self._keep(order)
        kept: Array = offsets[order]
        return kept


def _spans(offsets: Array) -> bool:
    count, n = offsets.shape
    directions = offsets / np.linalg.norm(offsets, axis=1)[:, None]
    return count >= n and bool(np.linalg.svd(directions, compute_uv=False)[-1] >= _SPANNING)
