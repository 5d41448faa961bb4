"""Telling a variable that is ignored from one that has no effect here."""

import numpy as np

from lovomodel._arrays import Array, norm
from lovomodel._lowder.calls import Calls, gather, tentatively
from lovomodel._lowder.measure.stencil import Correction, Line, Stencil, magnitude
from lovomodel._problem.flat_problem import FlatProblem

# These were set by hand, on seeded peaks, steps and products that start off their data.
# A flat line is followed until x has this share of its size.
_NEAR_ZERO = 1e-3
# A step is long if it changes an entry by this share of its size or scale.
_FAR = 0.1
# Flat lines are also moved together, by so many units: for a plain value, and for residuals.
_TOGETHER = (0.1, 0.1), (0.1, 1.0, 10.0, 100.0, 1e3, 1e4)


def marked(
    stencil: Stencil, lines: list[Line], problem: FlatProblem, correction: Correction
) -> Calls[list[Line]]:
    """The same lines, of which flat ones are plateaus if their variables matter somewhere else."""
    start = problem.start
    lines = yield from gather([_back_to_start(stencil, start, correction, line) for line in lines])
    lines = [ln._replace(is_plateau=True) if _is_far(stencil, problem, ln) else ln for ln in lines]
    flat = [i for i, line in enumerate(lines) if line.points and stencil.is_flat(line)]
    if len(flat) < 2:
        return lines
    axes = np.array([lines[index].step / norm(lines[index].step) for index in flat])
    for number, length in enumerate(_TOGETHER[stencil.piece.has_curvature]):
        # One sign differs in turn, so that a product of them all takes both signs.
        weights = np.linspace(1.0, 0.5, len(flat))
        weights[number // 2 % len(flat)] *= (-1) ** number
        point = stencil.coordinates.nearest(stencil.x, length * weights @ axes)
        (change,) = yield from tentatively(stencil.changes([point]))
        if change is not None and not stencil.is_flat(Line(axes[0], change, 0 * change)):
            lines = [
                ln._replace(is_plateau=True) if i in flat else ln for i, ln in enumerate(lines)
            ]
            if stencil.piece.has_curvature:
                break
    return lines


def _is_far(stencil: Stencil, problem: FlatProblem, line: Line) -> bool:
    """Whether residuals change only a long way off, and not by a slope that starts at x."""
    if not stencil.piece.has_curvature or stencil.is_flat(line):
        return False
    move = np.abs(line.step @ stencil.coordinates.moves)
    is_long = (move > _FAR * np.maximum(np.abs(stencil.x), problem.scale)).any()
    return bool(is_long and magnitude(line.second) > magnitude(line.first) / 2)


def _back_to_start(
    stencil: Stencil, start: Array, correction: Correction, line: Line
) -> Calls[Line]:
    """Follow a flat line the other way too: back to the start, or else to just short of zero."""
    if not stencil.is_flat(line) or not line.points:
        return line
    direction = line.step / norm(line.step)
    for goal in start, _NEAR_ZERO * stencil.x:
        step = direction * float(stencil.coordinates.offset(goal - stencil.x) @ direction)
        if step.any() and not stencil.is_flat(
            (yield from stencil.search(step, correction, False, 1.0))
        ):
            return line._replace(is_plateau=True)
    return line
