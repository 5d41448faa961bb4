"""Undo two habits of cvxpy's conic form that cost digits and time.

It writes ‖x‖ ≤ r as ‖x‖ ≤ t and t ≤ r, so that testing a point would need a solve for t. And it
writes ‖x‖² ≤ t as ‖(1 − t, 2x)‖ ≤ 1 + t, which cancels badly unless t is near 1.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lovomodel._arrays import Array
from lovomodel._errors import ProjectionError
from lovomodel._sets.cones import Cone
from lovomodel._sets.conic import ConicProjector
from lovomodel._sets.program import Infeasible, Program, intersect


def presolve(program: Program) -> Program:
    """The same set, with fewer auxiliaries and with balanced squares."""
    # Rounding is judged as if no variable were tiny, so small auxiliaries get smaller units.
    units = np.ldexp(1.0, np.minimum(np.frexp(_stated_sizes(program))[1], 0))
    program = replace(
        program, cones=tuple(replace(c, matrix=c.matrix * units) for c in program.cones)
    )
    is_square = [_is_square(cone) for cone in program.cones]
    # While it is marked, a square's first two rows are p and q of p·q ≥ ‖rest‖².
    cones = [_mix(c, 1, 1) if mark else c for c, mark in zip(program.cones, is_square, strict=True)]
    sizes = _stated_sizes(program)
    hints = [np.abs(cone.matrix[:2]) @ sizes for cone in cones]
    for column in reversed(range(program.size, program.width)):
        cones = _eliminate(cones, is_square, column)
    width = cones[0].matrix.shape[1] if cones else program.size

    def assemble(point: Array | None) -> Program:
        done = (
            _balance(cone, hint, point) if mark else cone
            for cone, hint, mark in zip(cones, hints, is_square, strict=True)
        )
        whole = Program(program.size, tuple(done), width - program.size)
        return intersect(program.size, [(whole, np.arange(program.size))])

    if any(mark and c.matrix[:2].any() for c, mark in zip(cones, is_square, strict=True)):
        with suppress(Infeasible, ProjectionError):  # The region reports these, with names.
            return assemble(ConicProjector(assemble(None)).anchor)
    return assemble(None)


def _is_square(cone: Cone) -> bool:
    if cone.kind != "soc" or cone.offset.size < 3 or not cone.matrix[0].any():
        return False
    return any((cone.matrix[0] == sign * cone.matrix[1]).all() for sign in (1, -1))


def _stated_sizes(program: Program) -> Array:
    """How large each auxiliary gets, judging by the constants of its rows."""
    matrix, offset = program.rows("nonnegative")
    sizes = np.divide(offset[:, None], matrix, out=np.zeros(matrix.shape), where=matrix != 0)
    sizes[:, : program.size] = 0
    largest: Array = np.abs(sizes).max(axis=0, initial=0.0)
    return largest


def _mix(cone: Cone, first: float, second: float) -> Cone:
    """Replace the first two rows by the sum and the difference of these multiples of them."""
    rows = np.column_stack([cone.matrix, cone.offset])
    rows[:2] = first * rows[0] + second * rows[1], first * rows[0] - second * rows[1]
    return replace(cone, matrix=rows[:, :-1], offset=rows[:, -1])


def _balance(cone: Cone, hint: Array, point: Array | None) -> Cone:
    """Back from p·q ≥ ‖rest‖² to a second-order cone, with p and q alike at a typical point."""
    p, q = cone.offset[:2] if point is None else cone.slack(point)[:2]
    if not cone.matrix[:2].any() and min(p, q) >= 0:
        if p * q == 0:
            return Cone("zero", cone.matrix[2:], cone.offset[2:])
        return Cone("soc", cone.matrix[1:], np.concatenate([[math.sqrt(p * q)], cone.offset[2:]]))
    p, q = np.maximum([p, q], hint)
    boost = 2.0 ** round(0.5 * math.log2(q / p)) if min(p, q) > 0 else 1.0
    return _mix(cone, 0.5 * boost, 0.5 / boost)


def _eliminate(cones: list[Cone], is_square: list[bool], column: int) -> list[Cone]:
    """If an auxiliary helps curved cones as it grows and one row alone stops it, put it there."""
    touched = [(c, m) for c, m in zip(cones, is_square, strict=True) if c.matrix[:, column].any()]
    curved = [(cone, mark) for cone, mark in touched if not cone.is_linear]
    if not curved or any(cone.kind == "zero" for cone, _ in touched):
        return cones
    for sign in 1, -1:
        stops = [
            (cone, row)
            for cone, _ in touched
            if cone.is_linear
            for row in np.flatnonzero(sign * cone.matrix[:, column] < 0)
        ]
        if len(stops) == 1 and all(_recedes(c, m, sign * c.matrix[:, column]) for c, m in curved):
            stop, row = stops[0]
            slopes, level = (
                part[row] / -stop.matrix[row, column] for part in (stop.matrix, stop.offset)
            )
            return [
                _substitute(_without(c, row) if c is stop else c, column, slopes, level)
                for c in cones
            ]
    return cones


def _recedes(cone: Cone, is_square: bool, direction: Array) -> bool:
    if is_square:
        return bool(direction[:2].min() >= 0 and not direction[2:].any())
    return cone.margin(direction) >= 0


def _without(cone: Cone, row: np.intp) -> Cone:
    return replace(cone, matrix=np.delete(cone.matrix, row, 0), offset=np.delete(cone.offset, row))


def _substitute(cone: Cone, column: int, slopes: Array, level: float) -> Cone:
    weights = cone.matrix[:, column]
    matrix = np.delete(cone.matrix + np.outer(weights, slopes), column, axis=1)
    return replace(cone, matrix=matrix, offset=cone.offset + level * weights)
