"""The bounds on x that the domains of atoms and cones imply, such as x ≥ 0 under a logarithm."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from lovomodel._arrays import Array
from lovomodel._sets.written.atoms import nodes
from lovomodel._sets.written.conic_form import conic_form


def domain_bounds(x: Any, constraints: Sequence[Any], ndim: int) -> tuple[Array, Array]:
    """Within these, each such argument has its sign in floating point too."""
    lower, upper = np.full(x.size, -np.inf), np.full(x.size, np.inf)
    signs = [
        term >= 0
        for node in nodes(list(constraints))
        for term in _nonnegative(node)
        if term.is_affine() and term.is_real() and [v.id for v in term.variables()] == [x.id]
    ]
    if not signs:
        return lower, upper
    matrix, offsets = conic_form(x, signs, ndim).rows("nonnegative")
    for row in np.flatnonzero(np.count_nonzero(matrix, axis=1) == 1):
        entry = int(np.abs(matrix[row]).argmax())
        slope, offset = float(matrix[row, entry]), float(offsets[row])
        level = 0.0 - offset / slope
        while slope * level + offset < 0:
            level = math.nextafter(level, slope * math.inf)
        if slope > 0:
            lower[entry] = max(lower[entry], level)
        else:
            upper[entry] = min(upper[entry], level)
    return lower, upper


def _nonnegative(node: Any) -> Iterator[Any]:
    """The expressions that an atom or a cone keeps from being negative."""
    if isinstance(node, cp.Constraint):
        yield from _of_cone(node)
    elif hasattr(node, "_domain") and not _is_even_power(node):
        for condition in node._domain():
            if isinstance(condition, cp.constraints.Inequality):
                yield -condition.expr
            else:
                yield from _of_cone(condition)


def _of_cone(cone: Any) -> list[Any]:
    if isinstance(cone, cp.constraints.PSD) and cone.args[0].ndim == 2:
        return [cp.diag(cone.args[0])]
    if isinstance(cone, cp.ExpCone):
        return list(cone.args[1:])
    if isinstance(cone, cp.PowCone3D):
        return list(cone.args[:2])
    return list(cone.args[:1]) if isinstance(cone, cp.SOC | cp.PowConeND) else []


def _is_even_power(node: Any) -> bool:
    """Whether the conic form takes negative arguments. `_domain` denies that of `x**2.0`."""
    if not type(node).__name__.lower().startswith("power") or node.p.value is None:
        return False
    power = float(node.p.value)
    is_in_power_cones = not hasattr(node, "w")
    return power > 1 and (math.log2(power).is_integer() or (is_in_power_cones and power % 2 == 0))
