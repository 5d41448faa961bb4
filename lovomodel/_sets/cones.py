"""Conic constraints `matrix @ z + offset ∈ cone`, and the algebra of each kind of cone."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, TypeAlias

import numpy as np

from lovomodel._arrays import EPS, Array, Indices, norm
from lovomodel._sets.matrices import Matrix

Kind: TypeAlias = Literal["zero", "nonnegative", "soc", "psd", "exp", "power"]

# A constraint holds if it is off by less than this share of the terms that it sums.
ROUNDING = 256 * EPS
# Entries of a point count as at least this large when rounding is estimated, in ordinary units.
FLOOR = 1e-2


@dataclass(frozen=True)
class Cone:
    """One conic constraint, in Clarabel's conventions.

    Attributes:
        power: A power cone's exponent.
        columns: The entries of z that the matrix takes, if not all. `localise` sets this for the
            small cones of a sparse program, as a sparse matrix for each would take far longer.
        floors: `FLOOR` for each entry of z, in its own units.
    """

    kind: Kind
    matrix: Matrix
    offset: Array
    power: float = 0.0
    columns: Indices | None = None
    floors: Array | float = FLOOR

    @property
    def is_linear(self) -> bool:
        return self.kind in ("zero", "nonnegative")

    def slack(self, z: Array) -> Array:
        slack: Array = self.matrix @ z + self.offset
        return slack

    @cached_property
    def _magnitudes(self) -> Matrix:
        return abs(self.matrix)

    def rounding(self, z: Array) -> Array:
        """The error to allow in each entry of the slack."""
        terms = self._magnitudes @ np.maximum(np.abs(z), self.floors)
        error: Array = ROUNDING * terms + 4 * EPS * np.abs(self.offset)
        return error

    def holds(self, z: Array) -> bool:
        s, error = self.slack(z), self.rounding(z)
        if self.is_linear:
            return bool(((np.abs(s) if self.kind == "zero" else -s) <= error).all())
        return self.margin(s) >= -norm(error)

    def margin(self, s: Array) -> float:
        """About how far s is inside a curved cone; negative outside."""
        if self.kind == "soc":
            return float(s[0]) - norm(s[1:])
        if self.kind == "psd":
            return float(np.linalg.eigvalsh(unpack(s))[0])
        return _exp_margin(*s.tolist()) if self.kind == "exp" else _power_margin(s, self.power)


def _exp_margin(x: float, y: float, z: float) -> float:
    """For y·exp(x/y) ≤ z. The slack in x and the slack in z each bound the distance."""
    if y <= 0:
        return min(y, -x, z)
    in_z = z - y * math.exp(min(x / y, 600.0))
    in_x = y * (math.log(z) - math.log(y)) - x if z > 0 else -math.inf
    return min(in_z, in_x, y) if in_z > 0 else max(in_z, in_x, min(-y, -x, z))


def _power_margin(s: Array, power: float) -> float:
    """For |z| ≤ x^power · y^(1 − power), likewise."""
    x, y, z = max(float(s[0]), 0.0), max(float(s[1]), 0.0), abs(float(s[2]))
    gap = x**power * y ** (1 - power) - z
    if gap < 0:
        for own, other, exponent in (x, y, power), (y, x, 1 - power):
            if other > z:
                gap = max(gap, own - other * (z / other) ** (1 / exponent))
    return min(gap, float(s[0]), float(s[1]))


@cache
def packing(order: int) -> Array:
    """The isometry from a flat symmetric matrix to its triangle, off-diagonals times √2."""
    rows, columns = np.tril_indices(order)
    weights = np.where(rows == columns, 1.0, math.sqrt(0.5))
    matrix = np.zeros((rows.size, order, order))
    matrix[np.arange(rows.size), rows, columns] = weights
    matrix[np.arange(rows.size), columns, rows] = weights
    return matrix.reshape(rows.size, -1)


def unpack(s: Array) -> Array:
    order = math.isqrt(2 * s.size)
    return (s @ packing(order)).reshape(order, order)


def spectrum(kind: Kind, s: Array) -> tuple[Array, Array, Array]:
    """The Peirce decomposition of the space of a second-order or PSD cone, about s.

    Returns:
        An orthonormal frame, one vector a column, and the two eigenvalues of s that go with each.
        Scalings of the cone and the derivative of its projection are diagonal in this frame.
    """
    if kind == "psd":
        values, vectors = np.linalg.eigh(unpack(s))
        order, pack = values.size, packing(values.size)
        turned = vectors @ pack.reshape(-1, order, order) @ vectors.T
        rows, columns = np.nonzero(np.tri(order))
        return pack @ turned.reshape(s.size, -1).T, values[rows], values[columns]
    length = norm(s[1:])
    frame = np.eye(s.size)
    if length > 0:  # A reflection takes the first axis to the direction of s[1:].
        mirror = s[1:] / length
        sign = math.copysign(1.0, mirror[0])
        mirror[0] += sign
        frame[1:, 1:] -= mirror[:, None] * (mirror / abs(mirror[0]))
        frame[:, 1] *= -sign
    frame[:, :2] = frame[:, :2] @ _DIAGONALS
    first, second = np.full(s.size, s[0] + length), np.full(s.size, s[0] - length)
    first[1], second[0] = second[1], first[0]
    return frame, first, second


_DIAGONALS = math.sqrt(0.5) * np.array([[1.0, 1.0], [1.0, -1.0]])


@cache
def identity(kind: Kind, size: int) -> Array:
    """A point well inside a cone. In a symmetric cone, its eigenvalues are all 1."""
    if kind == "nonnegative":
        return np.ones(size)
    if kind in ("exp", "power"):
        return np.array([-1.0, 1.0, 1.0] if kind == "exp" else [1.0, 1.0, 0.0])
    if kind == "soc":
        return np.eye(1, size).ravel()
    order = math.isqrt(2 * size)
    return np.eye(order)[np.tril_indices(order)]


def projection_derivative(kind: Kind, s: Array) -> Array:
    """The derivative J of the projection onto the cone at s. The projection itself is J·s."""
    if kind == "nonnegative":
        return np.diag((s > 0).astype(float))
    frame, first, second = spectrum(kind, s)
    total = np.abs(first) + np.abs(second)
    slopes = (np.maximum(first, 0) + np.maximum(second, 0)) / np.maximum(total, 1e-300)
    derivative: Array = (frame * slopes) @ frame.T
    return derivative


def osculate(cone: Cone, s: Array) -> tuple[Kind, Array]:
    """A linear map to a simpler cone that matches an exponential or power cone around s.

    The boundaries agree to second order, which lets one solver serve every kind of cone.
    """
    tiny = 1e-14 * norm(s) + 1e-100
    y = max(float(s[1]), tiny)
    if cone.kind == "exp":
        level = math.log(max(float(s[2]), tiny) / y)
        if s[0] < (level - 1) * y:  # Far from the curved part; the flat faces may be near.
            tangent = [-1, level - 1, math.exp(-level)]
            return "nonnegative", np.array([tangent, [0, 1, 0], [0, 0, 1]])
        t = min(float(s[0]) / y, level + 1)
        across, below = np.array([1, -t, 0]), np.array([-1, t - 1, math.exp(-t)])
    else:
        a, t = cone.power, max(float(s[0]), tiny) / y
        across = math.sqrt(a * (1 - a)) * np.array([1 / t, -1, 0])
        below = np.array([a / t, 1 - a, -math.copysign(t**-a, s[2])])
    # across² ≤ 2·y·below is a rotated second-order cone.
    along = np.array([0.0, 1.0, 0.0])
    return "soc", np.array([along + below, along - below, math.sqrt(2) * across])
