"""A convex set as conic constraints on its own variables and some auxiliary ones."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._errors import ProjectionError
from lovomodel._sets.cones import FLOOR, Cone
from lovomodel._sets.matrices import (
    Matrix,
    check_dense,
    dense_identity,
    diagonal,
    divide_rows,
    is_sparse,
    nonzeros,
    row_maxima,
    spread,
    stack,
    to_dense,
)

NO_POINT_FOUND = "no point of the set was found: it is empty or nearly so, or very badly scaled"


class Infeasible(Exception):
    """Some constraints have no common point. `intersect_members` finds out which."""


@contextmanager
def known_to_be_feasible() -> Iterator[None]:
    """Around work on a set in which a point has been found, so that only rounding can deny it."""
    try:
        yield
    except Infeasible:
        raise ProjectionError("the set is within rounding of empty; loosen it") from None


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
    def is_sparse(self) -> bool:
        return any(is_sparse(cone.matrix) for cone in self.cones)

    @property
    def inequalities(self) -> list[Cone]:
        return [cone for cone in self.cones if cone.kind != "zero"]

    def rows(self, kind: str) -> tuple[Matrix, Array]:
        """The matrix and offset of all the constraints of one linear kind."""
        cones = [cone for cone in self.cones if cone.kind == kind]
        return (
            stack([np.empty((0, self.width)), *(cone.matrix for cone in cones)]),
            np.concatenate([np.empty(0), *(cone.offset for cone in cones)]),
        )

    def holds(self, z: Array) -> bool:
        return all(cone.holds(z) for cone in self.cones)

    def with_floors(self, floors: Array) -> "Program":
        """The same set, in which the rounding of x is estimated with these floors."""
        floors = np.concatenate([floors, np.full(self.auxiliaries, FLOOR)])
        return replace(self, cones=tuple(replace(cone, floors=floors) for cone in self.cones))

    def divided(self, sizes: Array) -> "Program":
        """The set of x/sizes, with the usual floors."""
        factors = np.concatenate([sizes, np.ones(self.auxiliaries)])
        cones = tuple(
            replace(
                c, matrix=c.matrix @ diagonal(factors) if self.is_sparse else c.matrix * factors
            )
            for c in self.cones
        )
        return intersect(self.size, [(replace(self, cones=cones), np.arange(self.size))])

    def units(self, scale: Array) -> Array:
        """Extend the units of x to the auxiliaries, by how far each moves when x does."""
        units = np.concatenate([scale, np.zeros(self.auxiliaries)])
        if not self.auxiliaries or not self.cones:
            return np.where(units > 0, units, 1.0)
        rows, columns, sizes = self._links()
        while True:
            moves = np.zeros(rows.max(initial=0) + 1)
            np.maximum.at(moves, rows, sizes * units[columns])
            linked = (moves[rows] > 0) & (units[columns] == 0)
            if not linked.any():
                return np.where(units > 0, units, 1.0)
            logs = np.log(moves[rows[linked]] / sizes[linked])
            counts = np.bincount(columns[linked], minlength=self.width)
            new = counts > 0
            units[new] = np.exp(np.bincount(columns[linked], logs, self.width)[new] / counts[new])

    def _links(self) -> tuple[Indices, Indices, Array]:
        """How strongly each linear row, or curved cone as a whole, depends on each entry of z."""
        links, first = [], 0
        for cone in self.cones:
            rows, columns, values = nonzeros(cone.matrix)
            sizes = np.abs(values)
            if not cone.is_linear:
                order = np.argsort(-sizes)
                columns, largest = np.unique(columns[order], return_index=True)
                rows, sizes = np.zeros(columns.size, dtype=np.intp), sizes[order[largest]]
            links.append((first + rows, columns, sizes))
            first += cone.offset.size
        rows, columns, sizes = map(np.concatenate, zip(*links, strict=True))
        return rows, columns, sizes

    def equalities_of_x(self) -> Array:
        """The dense rows of the equalities that have no auxiliary in them."""
        matrix = self.rows("zero")[0]
        return to_dense(matrix[row_maxima(matrix[:, self.size :]) == 0][:, : self.size])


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
    cones, used, sparse = [], size, any(program.is_sparse for program, _ in parts)
    if not sparse:
        check_dense(sum(c.offset.size for program, _ in parts for c in program.cones), width)
    for program, indices in parts:
        columns = np.concatenate([indices, np.arange(used, used + program.auxiliaries)])
        used += program.auxiliaries
        cones += [
            replace(c, matrix=spread(c.matrix, columns, width, sparse), floors=FLOOR)
            for c in program.cones
        ]
    whole = Program(size, tuple(cones), width - size)
    linear = [
        Cone("zero", *unit_rows(*whole.rows("zero"))),
        Cone("nonnegative", *unit_rows(*whole.rows("nonnegative"))),
    ]
    curved = [cone for cone in cones if not cone.is_linear]
    return replace(whole, cones=tuple(cone for cone in linear + curved if cone.offset.size))


def unit_rows(matrix: Matrix, offset: Array) -> tuple[Matrix, Array]:
    """Scale each row, by a power of two so that nothing rounds, to a largest entry near 1."""
    powers = np.ldexp(1.0, np.frexp(row_maxima(matrix))[1] - 1)
    return divide_rows(matrix, powers), offset / powers


def violation(cones: Iterable[Cone], slopes: Iterable[Array], z: Array) -> float:
    """About how far z is from the worst of the cones, whose rows change at these rates.

    Raises:
        Infeasible: If a constraint that cannot change is violated.
    """
    worst = 0.0
    for cone, rates in zip(cones, slopes, strict=True):
        s = cone.slack(z)
        if cone.is_linear:
            excess = np.abs(s) if cone.kind == "zero" else -s
            if (excess[rates == 0] > 0).any():
                raise Infeasible
            worst = float((excess[rates > 0] / rates[rates > 0]).max(initial=worst))
        elif rates.any():
            worst = max(worst, -cone.margin(s) / float(rates.max()))
        elif not cone.holds(z):
            raise Infeasible
    return worst


def split_space(matrix: Array, tolerance: float = 1e-12) -> tuple[Array, Array]:
    """Orthonormal bases, in columns, of the row space and the null space of a well-scaled matrix.

    An axis that the matrix does not touch is itself a column of the null space's basis.
    """
    touched = matrix.any(axis=0)
    basis, rank = dense_identity(touched.size), 0
    if touched.any():
        _, values, vectors = np.linalg.svd(matrix[:, touched])
        rank = int((values > tolerance).sum())
        basis = np.hstack([basis[:, touched] @ vectors.T, basis[:, ~touched]])
    return basis[:, :rank], basis[:, rank:]
