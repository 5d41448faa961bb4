"""The affine hull of a set, and coordinates in it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, norm
from lovomodel._sets.block import Block
from lovomodel._sets.cones import Cone, identity
from lovomodel._sets.local import localise, without_constants
from lovomodel._sets.matrices import Matrix, diagonal, divide_rows, row_norms, stack
from lovomodel._sets.program import Infeasible, Program, between, split_space, unit_rows
from lovomodel._sets.solver import interior_point

# Where no other reason is given, these were set by hand, with the CX suite in view.

# A margin this far above the solver's tolerance is real. Thinner sets are probed.
_CLEAR_MARGIN = 1e-6
# It is also so many times the rounding of each constraint.
_CLEAR_ROUNDING = 1e4
# The curvature on the move in the search for a margin, where that on the margin is 1.
_MOVE_CURVATURE = 1e-3
# Singular values that are rounding: of the constraints' rows, and of a basis computed from those.
_ROW_RANK, _BASIS_RANK = 1e-11, 1e-10
# The relative rounding of a projection: from the point's size, and from the length of the probe.
_POINT_ROUNDING, _PROBE_ROUNDING = 1e-12, 1e-13
# The same for both, if a user's projector takes part.
_ORACLE_ROUNDING = 1e-10
# Where a curved boundary touches, a width below this share of the sizes involved may be rounding.
_CURVED_WIDTH = 2e-6


@dataclass(frozen=True)
class Frame:
    """Coordinates for the moves of a program's variables z = (x, auxiliaries).

    Attributes:
        basis: Orthonormal columns in x/scale that span the coordinates.
        moves: The shortest move of z that raises each coordinate by one.
        free: The moves of z that change no coordinate.
        units: The size of each entry of z.
    """

    basis: Array
    moves: Array
    free: Matrix
    units: Array

    def constraints(self, program: Program) -> list[Cone]:
        """Those that the moves can break. A sparse program's equalities may be among them."""
        cones = program.cones if program.is_sparse else program.inequalities
        return without_constants(cones, stack([self.moves, self.free], axis=1), self.units)


def make_frame(program: Program, scale: Array, normals: Array, seen: NDArray[np.bool_]) -> Frame:
    """Coordinates along the equalities and across `normals` that change the entries `seen`."""
    if program.is_sparse:
        return _sparse_frame(program, scale, normals, seen)
    units = program.units(scale)
    padded = np.pad(normals, ((0, 0), (0, program.auxiliaries)))
    rows = np.vstack([program.rows("zero")[0], padded]) * units
    tangent = split_space(unit_rows(rows, np.zeros(len(rows)))[0], _ROW_RANK)[1]
    basis = own = tangent[: program.size]
    if program.auxiliaries:
        basis = split_space(own.T, _BASIS_RANK)[0]
    if not seen.all():
        basis = basis @ split_space(basis[seen], _BASIS_RANK)[0]
    coordinates = basis.T @ own
    tangent = units[:, None] * tangent
    moves, free = np.linalg.pinv(coordinates), split_space(coordinates, _ROW_RANK)[1]
    return Frame(basis, tangent @ moves, tangent @ free, units)


def _sparse_frame(program: Program, scale: Array, normals: Array, seen: NDArray[np.bool_]) -> Frame:
    """Each auxiliary moves alone, as a basis that mixed them would be dense."""
    rows, count = program.equalities_of_x(), program.auxiliaries
    own = make_frame(between(rows, *np.zeros((2, len(rows)))), scale, normals, seen)
    units, below = program.units(scale), ((0, count), (0, 0))
    free = stack([np.pad(own.free, below), diagonal(units)[:, program.size :]], axis=1)
    return Frame(own.basis, np.pad(own.moves, below), free, units)


def hidden_normals(block: Block, start: Array, scale: Array) -> Array:
    """Rows for the directions in which the set is flat although no equality of x says so."""
    balanced, sizes = block.balanced
    if (
        balanced is not block
    ):  # Probes far shorter than the set's own units would see only rounding.
        block, start, scale = balanced, start / sizes, np.maximum(scale / sizes, 1.0)
    key = np.concatenate([start, scale])
    if (normals := block.hulls.get(key)) is None:
        is_stated = block.states_hull or _has_interior(block, start, scale)
        normals = np.empty((0, block.size)) if is_stated else _probe(block, start, scale)
    return block.hulls.put(key, normals) / sizes


def _has_interior(block: Block, x: Array, scale: Array) -> bool:
    """Slater's condition: if all inequalities can be strict, the equalities give the hull."""
    if block.oracles:
        return False
    program = block.program
    frame = make_frame(program, scale, np.empty((0, x.size)), np.full(x.size, True))
    directions, cones = stack([frame.moves, frame.free], axis=1), frame.constraints(program)
    base = np.concatenate([x, block.lift(x)])
    count, local = directions.shape[1], localise(cones, base, directions, feasible=True)
    own = directions.shape[1] - program.auxiliaries
    if not count or not all(_is_onto(c.matrix[:, own:]) for c in local if c.kind == "zero"):
        return False
    # The last variable is the margin. The curvature keeps it and the move bounded.
    shifted = [_with_margin(cone, count) for cone in local]
    gradient = -np.eye(1, count + 1, count)[0]
    hessian = diagonal(np.append(np.full(count, _MOVE_CURVATURE), 1.0))
    try:
        u = interior_point(hessian, gradient, shifted)[0]
    except Infeasible:
        return False
    z = base + directions @ u[:-1]
    # In its own scaling, a gap that rounding has opened looks as wide as any.
    return bool(u[-1] > _CLEAR_MARGIN) and all(
        _is_well_inside(c, z) for c in cones if c.kind != "zero"
    )


def _is_onto(matrix: Matrix) -> bool:
    """Whether the auxiliaries can meet these sparse equalities wherever x moves."""
    from scipy.sparse.linalg import splu

    if not (lengths := row_norms(matrix)).all():
        return False
    rows = divide_rows(matrix, lengths)
    try:
        return bool(np.abs(splu((rows @ rows.T).tocsc()).U.diagonal()).min() > _CLEAR_MARGIN)
    except RuntimeError:  # exactly singular
        return False


def _with_margin(cone: Cone, column: int) -> Cone:
    if cone.kind == "zero":
        return replace(cone, matrix=stack([cone.matrix, np.zeros((cone.offset.size, 1))], axis=1))
    matrix = stack([cone.matrix, -identity(cone.kind, cone.offset.size)[:, None]], axis=1)
    columns = None if cone.columns is None else np.append(cone.columns, column)
    return replace(cone, matrix=matrix, columns=columns)


def _is_well_inside(cone: Cone, z: Array) -> bool:
    slack, error = cone.slack(z), _CLEAR_ROUNDING * cone.rounding(z)
    return bool((slack > error).all() if cone.is_linear else cone.margin(slack) > norm(error))


def _probe(block: Block, centre: Array, scale: Array) -> Array:
    """Find the hull with projections alone, which every kind of set has.

    If the set extends along ±v at all, so does the projection of centre ± v. That move lies in
    the hull and leaves the undecided space. What is still undecided when nothing moves is normal.
    """
    ones = np.ones(block.size)
    undecided = make_frame(block.program, ones, np.empty((0, block.size)), ones > 0).basis
    found, before = 0, -1
    # From a sharp tip a set can look flat, so those directions are tried from further inside.
    while undecided.size and found > before:
        before, untried = found, undecided
        while untried.size:
            direction = untried @ untried[np.argmax((untried**2).sum(axis=1))]
            direction /= norm(direction)
            move = _extent(block, centre, direction, norm(direction * scale))
            if move is not None:
                found += 1
                centre = centre + move / (found + 1)
                direction = undecided @ (move @ undecided)
                undecided = _without(undecided, direction)
            untried = _without(untried, direction)
    normals = _aligned(undecided.T, block, centre)
    return np.where(np.abs(normals) > _PROBE_ROUNDING, normals, 0.0)


def _aligned(normals: Array, block: Block, centre: Array) -> Array:
    """Unless a curved set binds at a point inside, the rows that bind there span the normals.

    Those from a short move are tilted by its rounding, and the rows would then block the hull.
    """
    program = block.program
    if block.oracles or program.auxiliaries or block.touching(centre):
        return normals
    rows = [
        cone.matrix[cone.slack(centre) <= _CLEAR_ROUNDING * cone.rounding(centre)]
        for cone in program.cones
        if cone.is_linear
    ]
    span = split_space(np.vstack([np.empty((0, block.size)), *rows]), _ROW_RANK)[0]
    return normals @ span @ span.T if span.shape[1] >= len(normals) else normals


def _extent(block: Block, centre: Array, direction: Array, length: float) -> Array | None:
    """A move within the set that has a real component along the direction, if there is one."""
    size = float(np.abs(direction) @ np.abs(centre))
    if block.oracles:
        noise = _ORACLE_ROUNDING * (size + length)
    else:
        noise = _POINT_ROUNDING * size + _PROBE_ROUNDING * length
    for sign in 1, -1:
        move = block.project(centre + sign * length * direction) - centre
        width = sign * float(direction @ move)
        if width > noise:
            curves = block.touching(centre + 0.5 * move)
            sizes = *curves, norm(centre), norm(move), min(length, 1)
            if not curves or width > _CURVED_WIDTH * max(sizes):
                return move
    return None


def _without(basis: Array, direction: Array) -> Array:
    """The part of a subspace that is orthogonal to a direction, by one reflection."""
    mirror = direction @ basis
    mirror[0] += np.copysign(norm(mirror), mirror[0])
    reflected: Array = basis - np.outer(basis @ mirror, 2 * mirror / (mirror @ mirror))
    return reflected[:, 1:]
