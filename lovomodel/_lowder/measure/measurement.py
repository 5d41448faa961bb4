"""A measurement: the slope and curvature of f along as many lines as there are coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import qr

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.stencil import (
    Correction,
    Line,
    Stencil,
    are_independent,
    is_parallel,
)

# Where no other reason is given, these were set by hand, with MW, HS, QD and seeds 0 and 2 of
# MIX in view, and for fits NIST's regressions and seeds 0 and 1 of TRIM.

# Lines are nearly dependent if their correlation matrix has an eigenvalue below this.
_DEPENDENT = 1e-4
# Below this, differences over long steps cannot tell them from exactly dependent ones.
EXACTLY_DEPENDENT = 1e-26
# A model vouches for its least eigenvalue if its error along a line is below this share of that.
_VOUCHED = 0.5
# Beyond so many lines, a call for each pair costs too much.
_MOST_CROSSED = 20
# A step along such a direction stays within so many of the others, or its own rounding would show.
_LONGEST_COMBINATION = 1e11
# A point shows a cross term if the region leaves it this share of the product of the two steps.
_LEAST_PRODUCT = 0.1


@dataclass(frozen=True, eq=False)
class Measurement:
    """Lines through one point.

    Attributes:
        guess: A model's expansion there. It says how the lines of a plain value are coupled, which
            their own calls cannot.
        dependence: The eigenvalue of that coupling below which a direction needs its own line.
        has_weak_directions: Whether some lines are such directions.
        extra: Other points that were called for it.
    """

    stencil: Stencil
    lines: list[Line]
    guess: Expansion
    dependence: float = _DEPENDENT
    has_weak_directions: bool = False
    extra: tuple[Array, ...] = ()

    @cached_property
    def steps(self) -> Array:
        return np.array([line.step for line in self.lines])

    @cached_property
    def points(self) -> list[Array]:
        """The points of the lines, and the lowest of any that was called."""
        shown = [
            line for line in self.lines if np.count_nonzero(line.step) == 1 or not line.is_longest
        ]
        return [*(p for line in shown for p in line.points), *self.extra, self.stencil.lowest[0]]

    @cached_property
    def expansion(self) -> Expansion:
        """In coordinates whose unit vectors are the steps."""
        stencil = self.stencil
        gradient, curvature = np.array([terms(stencil, line) for line in self.lines]).T
        roots = np.sqrt(2 * curvature)
        hessian = roots[:, None] * self._correlation * roots
        coordinates = stencil.coordinates.along(self.steps)
        return self.guess._replace(coordinates=coordinates, gradient=gradient, hessian=hessian)

    def with_cross_terms(self, dependence: float) -> Calls["Measurement"]:
        """Measure how the lines of a plain value are coupled, with a call for each pair."""
        stencil, count = self.stencil, len(self.lines)
        if count > _MOST_CROSSED:
            return self
        slopes, seconds = np.array([(line.first[0], line.second[0]) for line in self.lines]).T
        free = [index for index, line in enumerate(self.lines) if line.is_central]
        pairs = list(combinations(free, 2))
        points = [
            stencil.coordinates.nearest(stencil.x, self.steps[i] + self.steps[j]) for i, j in pairs
        ]
        hessian, inverse = np.diag(2 * seconds), np.linalg.inv(self.steps)
        for (i, j), point, change in zip(
            pairs, points, (yield from stencil.changes(points)), strict=True
        ):
            t = stencil.coordinates.offset(point - stencil.x) @ inverse
            if change is not None and t[i] * t[j] > _LEAST_PRODUCT:
                hessian[i, j] = hessian[j, i] = (change[0] - t @ (slopes + t * seconds)) / (
                    t[i] * t[j]
                )
        guess = self.guess._replace(hessian=inverse @ hessian @ inverse.T)
        return replace(
            self, guess=guess, dependence=max(dependence, _DEPENDENT), extra=tuple(points)
        )

    def contradicts_coupling(self, step: Array) -> Calls[bool]:
        """Whether f at this step misses the guessed coupling by enough to hide a valley."""
        stencil = self.stencil
        is_free = np.array([line.is_central and not line.is_longest for line in self.lines])
        if is_free.sum() < 2:
            return False
        point = stencil.coordinates.nearest(stencil.x, step)
        (change,) = yield from stencil.changes([point])
        slopes, seconds = np.array([(line.first[0], line.second[0]) for line in self.lines]).T
        t = stencil.coordinates.offset(point - stencil.x) @ np.linalg.inv(self.steps)
        scaled = t * np.sqrt(np.abs(seconds))
        crossed = scaled @ self._coupling @ scaled - scaled @ scaled
        miss = 0.0 if change is None else abs(change[0] - t @ (slopes + t * seconds) - crossed)
        weakest = np.linalg.eigvalsh(self._coupling[np.ix_(is_free, is_free)])[0]
        # A valley that the model knows of gets a line of its own.
        least = weakest if weakest > self.dependence else _VOUCHED
        return bool(miss > _VOUCHED * least * (scaled @ scaled))

    @property
    def condition(self) -> float:
        """About how many times longer than the others a step along the weakest direction can be."""
        return float(np.abs(self._weak_directions(EXACTLY_DEPENDENT)[0]).min(initial=1.0) ** -0.5)

    def with_weak_directions(
        self, correction: Correction, is_two_sided: bool, least: float = 0.0
    ) -> Calls["Measurement"]:
        """Where lines are nearly dependent, replace some by the directions in which they cancel.

        Args:
            least: Eigenvalues below this are taken for zero, and their directions left alone.
        """
        measurement = self
        lengths = np.ones(len(self.lines))  # of each step, in those that it was combined from
        for _ in range(2 if self.stencil.piece.has_curvature else 1):
            values, weak = measurement._weak_directions(least)
            if not len(weak):
                break
            replaced = qr(weak, mode="r", pivoting=True)[1][: len(weak)]
            weak = weak / np.sqrt(np.abs(values).clip(self.dependence**2))[:, None]
            lengths[replaced] = np.abs(weak) @ lengths
            steps, reaches = weak @ measurement.steps, _LONGEST_COMBINATION / lengths[replaced]
            found = yield from self.stencil.lines(steps, correction, is_two_sided, reaches)
            lines = list(measurement.lines)
            for index, step, line in zip(replaced, steps, found, strict=True):
                # A boundary in the way would turn the line back into the others.
                others = [other.step for other in lines if other is not lines[index]]
                is_new = is_parallel(line.step, step) and are_independent([line.step, *others])
                if line.points and is_new:
                    lines[index] = line
                    lengths[index] *= np.abs(line.step).max() / np.abs(step).max()
            measurement = replace(self, lines=lines, has_weak_directions=True)
        return measurement

    def _weak_directions(self, least: float) -> tuple[Array, Array]:
        """Small eigenvalues of the coupling, and their directions in steps, a row each."""
        curvature = np.array([terms(self.stencil, line)[1] for line in self.lines])
        is_free = (curvature > 0) & [
            not line.is_longest and (line.is_central or len(line.points) == 1)
            for line in self.lines
        ]
        if is_free.sum() < 2:
            return np.zeros(0), np.zeros((0, len(is_free)))
        values, vectors = np.linalg.eigh(self._coupling[np.ix_(is_free, is_free)])
        if self.stencil.piece.has_curvature:
            # Singular values keep the digits that squaring would lose.
            slopes = self._directions[is_free]
            padded = np.pad(slopes, ((0, 0), (0, max(len(slopes) - slopes.shape[1], 0))))
            axes, singular, _ = np.linalg.svd(padded, full_matrices=False)
            # The residuals' own curvature is known along the lines alone, which may feign a saddle.
            if singular[-1] ** 2 < self.dependence or values[0] >= self.dependence:
                values, vectors = singular**2, axes
        is_weak = (values < self.dependence) & (np.abs(values) >= least)
        weak = np.zeros((is_weak.sum(), len(is_free)))
        sizes = np.sqrt(curvature[is_free])
        weak[:, is_free] = vectors.T[is_weak] * (np.median(sizes) / sizes)
        return values[is_weak], weak

    @cached_property
    def _directions(self) -> Array:
        """The slopes of the residuals, each over the root of its line's curvature."""
        sizes = np.sqrt([terms(self.stencil, line)[1] for line in self.lines])
        slopes: Array = np.array([line.first for line in self.lines])
        return slopes / np.where(sizes > 0, sizes, 1.0)[:, None]

    @cached_property
    def _coupling(self) -> Array:
        """The Hessian in steps, scaled to a diagonal of ones."""
        if self.stencil.piece.has_curvature:
            coupling = self._directions @ self._directions.T
        else:
            steps = self.steps / np.abs(self.steps).max(axis=1, keepdims=True)
            hessian = steps @ self.guess.hessian @ steps.T
            sizes = np.sqrt(np.abs(hessian.diagonal()))
            coupling = np.nan_to_num(hessian / sizes / sizes[:, None], posinf=0, neginf=0)
            coupling = coupling.clip(-1, 1)
        np.fill_diagonal(coupling, 1.0)
        return coupling

    @cached_property
    def _correlation(self) -> Array:
        """The coupling, kept from promising what no line has shown."""
        if self.stencil.piece.has_curvature:
            return self._coupling
        values, vectors = np.linalg.eigh(self._coupling)
        correlation: Array = (vectors * np.abs(values).clip(self.dependence)) @ vectors.T
        return correlation


def terms(stencil: Stencil, line: Line) -> tuple[float, float]:
    """How much slope changes f over the line's step, and how much curvature does, unsigned."""
    slope, curvature = stencil.piece.along(stencil.centre, line.first, line.second)
    return slope, abs(curvature)
