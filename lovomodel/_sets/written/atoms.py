"""Rewriting cvxpy expressions so that their conic form means what they say.

cvxpy rounds exponents to fractions, drops the small pivots of a quadratic form, relaxes discrete
constraints, and has only approximations of some functions.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np

from lovomodel._arrays import EPS
from lovomodel._sets.factor import square_root
from lovomodel._sets.matrices import to_dense

# A covariance matrix that was stored to ten digits has eigenvalues this far below zero.
_NEGATIVE_EIGENVALUE = 1e-9
_QUADRATURES = "quantum_rel_entr", "OpRelEntrConeQuad"
# These expand to fitted formulas in other atoms, so only their coefficients identify them.
_FITTED = "loggamma", "log_normcdf"


def nodes(node: Any) -> Iterator[Any]:
    """A tree of cvxpy objects, parents first."""
    yield node
    for child in node if isinstance(node, list) else node.args:
        yield from nodes(child)
    if _is(node, "perspective"):
        yield from nodes(node.f)


def exact(constraint: Any) -> Any:
    """The constraint with exact atoms, and the present values in place of its parameters."""
    present = _coefficients(constraint)
    for name in _FITTED:
        if _signature(name) and _signature(name) <= present:
            raise _approximated(name)
    return _rewrite(constraint, _exact)


def factored(constraint: Any) -> Any:
    """The constraint with each quadratic form as a sum of squares."""
    return _rewrite(constraint, _factored)


def _rewrite(root: Any, rule: Callable[[Any], Any]) -> Any:
    """Apply the rule from the leaves up. What it leaves alone stays the same object."""
    done: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if id(node) not in done:
            old = node if isinstance(node, list) else node.args
            new = [visit(child) for child in old]
            is_changed = any(a is not b for a, b in zip(old, new, strict=True))
            if isinstance(node, list):
                done[id(node)] = new if is_changed else node
            elif _is(node, "perspective") and (inner := visit(node.f)) is not node.f:
                done[id(node)] = cp.perspective(inner, node.args[0], node.f_recession)
            else:
                done[id(node)] = rule(_with_arguments(node, new) if is_changed else node)
        return done[id(node)]

    return visit(root)


def _with_arguments(node: Any, arguments: list[Any]) -> Any:
    if _is(node, "indicator"):
        return type(node)(arguments)
    if _is(node, "PartialProblem"):
        return type(node)(*arguments, node.opt_vars, node.dont_opt_vars, node.solver)
    if _is(node, "SuppFuncAtom"):
        return type(node)(*arguments, node._parent)
    return node.copy(arguments)


def _exact(node: Any) -> Any:
    if isinstance(node, cp.Parameter):
        if node.value is None:
            raise ValueError("a cvxpy Parameter has no value; give it one")
        return cp.Constant(node.value.copy() if hasattr(node.value, "copy") else node.value)
    if _is(node, "FiniteSet"):
        values = np.unique(node.args[1].value)
        if values.size != 1:
            raise ValueError("a FiniteSet is not convex; solve a problem for each of its values")
        return node.args[0] == values[0]
    if _is(node, "RelEntrConeQuad"):
        return cp.ExpCone(-node.args[2], node.args[0], node.args[1])
    if _is(node, "von_neumann_entr") and node.quad_approx:
        return cp.von_neumann_entr(node.args[0])
    if _is(node, *_QUADRATURES):
        raise _approximated(type(node).__name__)
    return _unrounded(node) if getattr(node, "approx_error", 0) > 8 * EPS else node


def _unrounded(node: Any) -> Any:
    """The same power, norm or mean in power cones, which take any exponent."""
    (argument,) = node.args
    if _is(node, "PowerApprox"):
        return cp.power(argument, float(node.p.value), approx=False)
    if _is(node, "PnormApprox"):
        return cp.pnorm(argument, node.original_p, node.axis, node.keepdims, approx=False)
    if _is(node, "GeoMeanApprox") and hasattr(node, "_keep"):
        weights = np.zeros(node._keep.size)
        weights[node._keep] = node.p
        return cp.geo_mean(argument, weights, approx=False, axis=node.axis, keepdims=node.keepdims)
    raise ValueError(
        f"this version of cvxpy rounds the exponents of {node!s:.100}; "
        "upgrade it, or give fractions with denominators up to 1024"
    )


def _factored(node: Any) -> Any:
    if not _is(node, "QuadForm") or any(argument.is_complex() for argument in node.args):
        return node
    vector, matrix = node.args[0], to_dense(node.args[1].value).astype(float)
    sign = -1.0 if matrix.trace() < 0 else 1.0
    try:
        factor = square_root(0.5 * sign * (matrix + matrix.T), _NEGATIVE_EIGENVALUE)
    except ValueError:
        raise ValueError(
            "the matrix of a quad_form has eigenvalues of both signs, so the set is not convex"
        ) from None
    if not factor.size:
        return cp.reshape(0 * cp.sum(vector), node.shape, order="F")
    squares = cp.sum_squares(factor @ vector)
    return cp.reshape(squares if sign > 0 else -squares, node.shape, order="F")


def _is(node: Any, *names: str) -> bool:
    """By name, as these classes move between releases of cvxpy."""
    return type(node).__name__ in names


def _coefficients(root: Any) -> set[float]:
    """The entries of the small constants in a tree."""
    values = (n.value for n in nodes(root) if isinstance(n, cp.Constant) and n.size < 100)
    return {entry for value in values for entry in to_dense(value).ravel().tolist()}


@cache
def _signature(name: str) -> set[float]:
    """The coefficients that cvxpy's formula for a function has, apart from round ones."""
    return {value for value in _coefficients(getattr(cp, name)(cp.Variable())) if value % 0.5}


def _approximated(name: str) -> ValueError:
    return ValueError(
        f"cvxpy only approximates {name}, so calls could fall outside the set; "
        "state the limit on its argument instead, or use a Projection"
    )
