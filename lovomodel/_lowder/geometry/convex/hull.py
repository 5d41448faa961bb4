"""The affine hull of a set, and coordinates in it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lovomodel._arrays import Array, norm
from lovomodel._sets.block import Block
from lovomodel._sets.program import Program, split_space, unit_rows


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
    free: Array
    units: Array


def make_frame(program: Program, scale: Array, normals: Array, seen: NDArray[np.bool_]) -> Frame:
    """Coordinates along the equalities and across `normals` that change the entries `seen`."""
    units = program.units(scale)
    padded = np.pad(normals, ((0, 0), (0, program.auxiliaries)))
    rows = np.vstack([program.rows("zero")[0], padded]) * units
    tangent = split_space(unit_rows(rows, np.zeros(len(rows)))[0], 1e-11)[1]
    basis = own = tangent[: program.size]
    if program.auxiliaries:
        basis = split_space(own.T, 1e-10)[0]
    if not seen.all():
        basis = basis @ split_space(basis[seen], 1e-10)[0]
    coordinates = basis.T @ own
    tangent = units[:, None] * tangent
    moves, free = np.linalg.pinv(coordinates), split_space(coordinates, 1e-11)[1]
    return Frame(basis, tangent @ moves, tangent @ free, units)


def hidden_normals(block: Block, start: Array, scale: Array) -> Array:
    """Rows for the directions in which the set is flat although no equality says so."""
    key = np.concatenate([start, scale])
    normals = block.hulls.get(key)
    return block.hulls.put(key, _probe(block, start, scale)) if normals is None else normals


def _probe(block: Block, centre: Array, scale: Array) -> Array:
    """Find the hull with projections alone, which every kind of set has.

    If the set extends along ±v at all, so does the projection of centre ± v. That move lies in
    the hull and leaves the space in doubt. What is still in doubt when nothing moves is normal.
    """
    ones = np.ones(block.size)
    doubt = make_frame(block.program, ones, np.empty((0, block.size)), ones > 0).basis
    found, before = 0, -1
    # From a sharp tip a set can look flat, so doubts are tried again from further inside.
    while doubt.size and found > before:
        before, untried = found, doubt
        while untried.size:
            direction = untried @ untried[np.argmax((untried**2).sum(axis=1))]
            direction /= norm(direction)
            move = _extent(block, centre, direction, norm(direction * scale))
            if move is not None:
                found += 1
                centre = centre + move / (found + 1)
                direction = doubt @ (move @ doubt)
                doubt = _without(doubt, direction)
            untried = _without(untried, direction)
    return np.where(np.abs(doubt.T) > 1e-13, doubt.T, 0.0)


def _extent(block: Block, centre: Array, direction: Array, length: float) -> Array | None:
    """A move within the set that has a real component along the direction, if there is one."""
    size = float(np.abs(direction) @ np.abs(centre))
    noise = 1e-10 * (size + length) if block.oracles else 1e-12 * size + 1e-13 * length
    for sign in 1, -1:
        move = block.project(centre + sign * length * direction) - centre
        width = sign * float(direction @ move)
        if width > noise:
            curves = block.touching(centre + 0.5 * move)
            if not curves or width > 2e-6 * max(*curves, norm(centre), norm(move), min(length, 1)):
                return move
    return None


def _without(basis: Array, direction: Array) -> Array:
    """The part of a subspace that is orthogonal to a direction, by one reflection."""
    mirror = direction @ basis
    mirror[0] += np.copysign(norm(mirror), mirror[0])
    reflected: Array = basis - np.outer(basis @ mirror, 2 * mirror / (mirror @ mirror))
    return reflected[:, 1:]
