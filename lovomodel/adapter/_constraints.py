"""The sets of a problem as SciPy's constraints on an outside solver's variables."""

from functools import partial
from typing import Any

import numpy as np

from lovomodel._arrays import Array
from lovomodel._sets.cones import Cone, unpack
from lovomodel._sets.local import without_constants
from lovomodel._sets.matrices import spread
from lovomodel._sets.program import split_space, unit_rows
from lovomodel._sets.region import Region
from lovomodel.adapter._coordinates import Coordinates


def scipy_constraints(region: Region, coordinates: Coordinates) -> tuple[Any, ...]:
    """Empty unless they state the whole set, with no auxiliary variable."""
    if region.is_box or not all(b.is_explicit and not b.program.auxiliaries for b in region.blocks):
        return ()
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    origin, size = coordinates.expand(np.zeros(coordinates.free.size)), coordinates.free.size
    cones = []
    for block in region.blocks:
        for cone in block.program.cones:
            matrix = spread(cone.matrix, block.indices, origin.size, False)
            own = matrix[:, coordinates.free] * coordinates.unit
            cones.append(Cone(cone.kind, own, cone.offset + matrix @ origin, cone.power))
    equalities = np.vstack([np.empty((0, size)), *(c.matrix for c in cones if c.kind == "zero")])
    # Solvers need independent equalities, and no inequality that those hold at its limit.
    normals, tangents = split_space(unit_rows(equalities, np.zeros(len(equalities)))[0], 1e-11)
    level = coordinates.start @ normals
    constraints: list[Any] = [LinearConstraint(normals.T, level, level)] if level.size else []
    for cone in without_constants([c for c in cones if c.kind != "zero"], tangents, np.ones(size)):
        if cone.is_linear:
            is_bound = (np.count_nonzero(cone.matrix, axis=1) == 1) & _holds_in_bounds(
                cone, coordinates
            )
            matrix, offset = unit_rows(cone.matrix[~is_bound], cone.offset[~is_bound])
            constraints += [LinearConstraint(matrix, -offset, np.inf)] if offset.size else []
        elif largest := float(np.abs(cone.matrix).max()):
            constraints.append(NonlinearConstraint(partial(_margins, cone, largest), 0.0, np.inf))
    return tuple(constraints)


def _holds_in_bounds(cone: Cone, coordinates: Coordinates) -> Any:
    worst = np.where(cone.matrix > 0, coordinates.lower, coordinates.upper)
    return (cone.matrix * np.where(cone.matrix != 0, worst, 0.0)).sum(axis=1) + cone.offset >= 0


def _margins(cone: Cone, unit: float, point: Any) -> Array:
    """Every eigenvalue of a matrix, as the least alone has a kink wherever several are zero."""
    s = cone.slack(point) / unit
    margins = np.linalg.eigvalsh(unpack(s)) if cone.kind == "psd" else [cone.margin(s)]
    return np.asarray(margins, dtype=float)
