"""A convex set as conic constraints on its own variables and some auxiliary ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._sets.cones import Cone


class Infeasible(Exception):
    """Some constraints have no common point. `build_region` finds out which."""


@dataclass(frozen=True)
class Program:
    """The x of `size` entries for which some z = (x, auxiliaries) satisfies every cone."""

    size: int
    cones: tuple[Cone, ...]
    auxiliaries: int = 0

    @property
    def width(self) -> int:
        return self.size + self.auxiliaries

    @property
    def inequalities(self) -> list[Cone]:
        return [cone for cone in self.cones if cone.kind != "zero"]

    def rows(self, kind: str) -> tuple[Array, Array]:
        """The matrix and offset of all the constraints of one linear kind."""
        cones = [cone for cone in self.cones if cone.kind == kind]
        return (
            np.vstack([np.empty((0, self.width)), *(cone.matrix for cone in cones)]),
            np.concatenate([np.empty(0), *(cone.offset for cone in cones)]),
        )

    def holds(self, z: Array) -> bool:
        return all(cone.holds(z) for cone in self.cones)

    def units(self, scale: Array) -> Array:
        """Extend the units of x to the auxiliaries, by how far each moves when x does."""
        units = np.concatenate([scale, np.zeros(self.auxiliaries)])
        if not self.auxiliaries or not self.cones:
            return np.where(units > 0, units, 1.0)
        sizes = [np.abs(cone.matrix) for cone in self.cones]
        links = np.vstack(
            [s if c.is_linear else s.max(axis=0) for s, c in zip(sizes, self.cones, strict=True)]
        )
        while True:
            moves = (links * units).max(axis=1)
            linked = (links > 0) & (moves > 0)[:, None] & (units == 0)
            if not linked.any():
                return np.where(units > 0, units, 1.0)
            ratios = np.divide(moves[:, None], links, out=np.ones(links.shape), where=linked)
            new = linked.any(axis=0)
            units[new] = np.exp(np.log(ratios).sum(axis=0)[new] / linked.sum(axis=0)[new])


def between(matrix: Array, lower: Array, upper: Array) -> Program:
    """lower ≤ matrix·x ≤ upper."""
    equal = lower == upper
    above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    sides = np.vstack([matrix[above], -matrix[below]])
    cones = (
        Cone("zero", matrix[equal], -lower[equal]),
        Cone("nonnegative", sides, np.concatenate([-lower[above], upper[below]])),
    )
    return Program(matrix.shape[1], tuple(cone for cone in cones if cone.offset.size))


def intersect(size: int, parts: Sequence[tuple[Program, Indices]]) -> Program:
    """Join programs, each on some entries of x. Their auxiliaries follow x, in order."""
    width = size + sum(program.auxiliaries for program, _ in parts)
    cones, used = [], size
    for program, indices in parts:
        columns = np.concatenate([indices, np.arange(used, used + program.auxiliaries)])
        used += program.auxiliaries
        for cone in program.cones:
            matrix = np.zeros((cone.offset.size, width))
            matrix[:, columns] = cone.matrix
            cones.append(replace(cone, matrix=matrix))
    whole = Program(size, tuple(cones), width - size)
    linear = [
        Cone("zero", *unit_rows(*whole.rows("zero"))),
        Cone("nonnegative", *unit_rows(*whole.rows("nonnegative"))),
    ]
    curved = [cone for cone in cones if not cone.is_linear]
    return replace(whole, cones=tuple(cone for cone in linear + curved if cone.offset.size))


def unit_rows(matrix: Array, offset: Array) -> tuple[Array, Array]:
    """Scale each row, by a power of two so that nothing rounds, to a largest entry near 1."""
    exponents = np.frexp(np.abs(matrix).max(axis=1, initial=0.0))[1] - 1
    return np.ldexp(matrix, -exponents[:, None]), np.ldexp(offset, -exponents)


def split_space(matrix: Array, tolerance: float = 1e-12) -> tuple[Array, Array]:
    """Orthonormal bases, in columns, of the row space and the null space of a well-scaled matrix.

    An axis that the matrix does not touch is itself a column of the null space's basis.
    """
    touched = matrix.any(axis=0)
    basis, rank = np.eye(touched.size), 0
    if touched.any():
        _, values, vectors = np.linalg.svd(matrix[:, touched])
        rank = int((values > tolerance).sum())
        basis = np.hstack([basis[:, touched] @ vectors.T, basis[:, ~touched]])
    return basis[:, :rank], basis[:, rank:]
