"""A measurement: the slope and curvature of f along as many lines as there are coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray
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
DEPENDENT = 1e-4
# Below this, differences over long steps cannot tell them from exactly dependent ones.
EXACTLY_DEPENDENT = 1e-26
# A boundary holds a line if its slope changes f so many times as much as its curvature does.
_HELD = 100.0
# A line curves down if it does so by so many times the error in f.
_CONCAVE = 10.0
# A step along such a direction stays within so many of the others, or its own rounding would show.
_LONGEST_COMBINATION = 1e11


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
    dependence: float = DEPENDENT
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

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        """Which lines a boundary does not hold, as it does one whose slope is far the larger."""
        slopes, curvatures = np.array([terms(self.stencil, line) for line in self.lines]).T
        is_inside = np.array([line.is_central or len(line.points) == 1 for line in self.lines])
        is_loose = (slopes < _HELD * curvatures) & (not self.stencil.piece.has_curvature)
        is_felt = (curvatures > 0) & [not (ln.is_longest or ln.is_plateau) for ln in self.lines]
        free: NDArray[np.bool_] = is_felt & (is_inside | is_loose)
        return free

    def most_concave(self, error: float) -> Line | None:
        """The line of a plain value that curves down most, if any does clear of this error in f."""
        lines = [
            ln for ln in compress(self.lines, self.free) if ln.is_central and len(ln.first) == 1
        ]
        line = min(lines, key=lambda line: line.second[0], default=None)
        is_clear = (
            line and not self.stencil.piece.has_curvature and -line.second[0] > _CONCAVE * error
        )
        return line if is_clear else None

    def with_hessian(self, hessian: Array) -> "Measurement":
        """The same lines, with another guess. This Hessian is in steps."""
        inverse = np.linalg.inv(self.steps)
        return replace(self, guess=self.guess._replace(hessian=inverse @ hessian @ inverse.T))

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
            lines, is_replaced = list(measurement.lines), np.zeros(len(lengths), dtype=bool)
            for index, step, line in zip(replaced, steps, found, strict=True):
                # A boundary in the way would turn the line back into the others.
                others = [other.step for other in lines if other is not lines[index]]
                is_new = is_parallel(line.step, step) and are_independent([line.step, *others])
                if line.is_unresolved and line.points and correction(line, None) > 1:
                    # It runs along a level floor, for as far as that is straight.
                    line = line._replace(is_unresolved=False, is_longest=True)
                if line.points and is_new:
                    lines[index], is_replaced[index] = line, True
                    lengths[index] *= np.abs(line.step).max() / np.abs(step).max()
            measurement = replace(self, lines=lines, has_weak_directions=True)
            if not self.stencil.piece.has_curvature:  # an eigenvector is conjugate to the rest
                coupling = self.coupling * np.outer(~is_replaced, ~is_replaced)
                np.fill_diagonal(coupling, 1.0)
                roots = np.sqrt([2 * terms(self.stencil, line)[1] for line in lines])
                measurement = measurement.with_hessian(roots[:, None] * coupling * roots)
        return measurement

    def _weak_directions(self, least: float) -> tuple[Array, Array]:
        """Small eigenvalues of the coupling, and their directions in steps, a row each."""
        curvature = np.array([terms(self.stencil, line)[1] for line in self.lines])
        if (is_free := self.free).sum() < 2:
            return np.zeros(0), np.zeros((0, len(is_free)))
        values, vectors = np.linalg.eigh(self.coupling[np.ix_(is_free, is_free)])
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
    def coupling(self) -> Array:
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
            return self.coupling
        values, vectors = np.linalg.eigh(self.coupling)
        correlation: Array = (vectors * np.abs(values).clip(self.dependence)) @ vectors.T
        return correlation


def terms(stencil: Stencil, line: Line) -> tuple[float, float]:
    """How much slope changes f over the line's step, and how much curvature does, unsigned."""
    slope, curvature = stencil.piece.along(stencil.centre, line.first, line.second)
    return slope, abs(curvature)
