"""A set written in cvxpy means what it says, or is refused. Formulas written here judge it."""

import copy

import cvxpy as cp
import numpy as np
import pytest
from pydantic import ValidationError
from scipy import sparse

import lovomodel as lm
from lovomodel._sets.compiled import CompiledShape
from lovomodel._sets.written.verification import Verifier


def problem(*functions, start=(0.0, 0.0), black_box=lambda x: np.sum((x - 5) ** 2)):
    sets = [f if isinstance(f, lm.ConvexSet) else lm.Convex(constraints=f) for f in functions]
    variables = [lm.Variable(name="x", start=start)]
    return lm.Problem(variables=variables, components=[black_box], constraints=sets)


UNEVEN = np.array([[1e-12, 5e-7], [5e-7, 1.0]])
FORMS = {
    "dense": lambda x: [cp.quad_form(x, UNEVEN) <= 1],
    "sparse": lambda x: [cp.quad_form(x, sparse.csc_array(UNEVEN)) <= 1],
    "assumed": lambda x: [cp.quad_form(x, UNEVEN, assume_PSD=True) <= 1],
    "negated": lambda x: [cp.quad_form(x, -UNEVEN) >= -1],
    "parameter": lambda x: [cp.quad_form(x, cp.Parameter((2, 2), PSD=True, value=UNEVEN)) <= 1],
    "fraction": lambda x: [cp.matrix_frac(x, np.linalg.inv(UNEVEN)) <= 1],
    "nested": lambda x: [cp.maximum(cp.quad_form(x, UNEVEN), 0.5) <= 1],
    "auxiliary": lambda x: [x == (w := cp.Variable(2)), cp.quad_form(w, UNEVEN) <= 1],
    "indicator": lambda x: [cp.transforms.indicator([cp.quad_form(x, UNEVEN) <= 1]) <= 0],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_quadratic_form_keeps_its_small_directions(form):
    x = lm.Convex(constraints=FORMS[form]).project([5e6, 0])
    assert x @ UNEVEN @ x == pytest.approx(1, abs=1e-7)
    assert x == pytest.approx(lm.Ellipsoid(matrix=UNEVEN).project([5e6, 0]), rel=1e-5)


@pytest.mark.parametrize(
    ("constraints", "y", "level"),
    [
        (lambda x: [x[0] ** np.pi <= 1e3], [20, 1], lambda x: x[0] ** np.pi / 1e3),
        (lambda x: [x[0] ** 1.0002 <= 1e3], [2e3, 1], lambda x: x[0] ** 1.0002 / 1e3),
        (lambda x: [x[0] ** 0.12345 >= 2], [1, 1], lambda x: x[0] ** 0.12345 / 2),
        (lambda x: [x[0] ** -np.e <= 1e-3], [1, 1], lambda x: x[0] ** -np.e / 1e-3),
        (lambda x: [cp.norm(x, 1.2345) <= 1], [3, -2], lambda x: np.linalg.norm(x, 1.2345)),
        (lambda x: [cp.norm(x, 1.7) <= 1], [3, -2], lambda x: np.linalg.norm(x, 1.7)),
        (
            lambda x: [cp.geo_mean(x, [1 / np.e, 1 - 1 / np.e]) >= 1],
            [9, -3],
            lambda x: x[0] ** (1 / np.e) * x[1] ** (1 - 1 / np.e),
        ),
        (
            lambda x: [cp.RelEntrConeQuad(x[0], cp.Constant(1.0), x[1], 1, 1)],
            [30, 1],
            lambda x: x[0] * np.log(x[0]) / x[1],
        ),
        (lambda x: [cp.FiniteSet(x[0], [1.0])], [3, 3], lambda x: x[0]),
    ],
)
def test_nothing_is_rounded_or_approximated(constraints, y, level):
    assert level(lm.Convex(constraints=constraints).project(y)) == pytest.approx(1, abs=1e-9)


def symmetric(x):
    return cp.symmetric_wrap(cp.diag(x))


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda x: [cp.FiniteSet(x, [0, 1, 2])], "FiniteSet is not convex"),
        (lambda x: [cp.transforms.indicator([cp.FiniteSet(x, [0, 1])]) <= 0], "FiniteSet"),
        (lambda x: [cp.quad_form(x, np.diag([-1e-11, 1])) <= 1], "both signs"),
        (lambda x: [cp.quad_form(x, np.diag([-1, 2]), assume_PSD=True) <= 1], "both signs"),
        (lambda x: [cp.log_normcdf(x) >= -1], "approximates log_normcdf"),
        (lambda x: [cp.sum(cp.loggamma(2 * x)) <= 1], "approximates loggamma"),
        (lambda x: [cp.quantum_rel_entr(symmetric(x), np.eye(2)) <= 1], "approximates"),
        (lambda x: [cp.Variable(2) <= 1], "not tied"),
        (lambda x: [x >= 0, cp.Variable(2) <= 1], "not tied"),
    ],
)
def test_what_cannot_be_honoured_is_refused(constraints, message):
    with pytest.raises(ValidationError, match=message):
        problem(constraints)


def test_a_variable_of_the_users_may_serve_one_set():
    w, v = cp.Variable(2, name="w"), cp.Variable(2)
    tied = problem(lambda x: [v <= 1, w <= v, x <= w])
    assert tied.project([5, 5]) == pytest.approx([1, 1])
    below, above = (lm.Convex(constraints=f) for f in (lambda x: [x <= w], lambda x: [x >= w + 1]))
    with pytest.raises(ValidationError, match=r"constraints\[0\].* share the cvxpy variable w"):
        problem(below, above)
    with pytest.raises(lm.UsageError, match="share the cvxpy variable w"):
        (below & above).project([0, 0])


def test_each_new_problem_reads_the_parameters_and_keeps_them():
    limit = cp.Parameter(value=1.0)
    declared = lm.Convex(constraints=lambda x: [cp.norm(x) <= limit]) & lm.Box(lower=0)
    first = problem(declared)
    assert declared.project([5, 0]) == pytest.approx([1, 0])
    limit.value = 3.0
    for kept in first, copy.deepcopy(first), first.model_copy():
        assert kept.project([5, 0]) == pytest.approx([1, 0])
    for fresh in problem(declared), declared, declared.model_copy():
        assert fresh.project([5, 0]) == pytest.approx([3, 0])


@pytest.mark.parametrize(
    ("constraints", "argument"),
    [
        (lambda x: [cp.sum(cp.entr(x)) >= 0.3], lambda x: x),
        (lambda x: [cp.sum(cp.sqrt(3 * x - 0.1)) >= 1], lambda x: 3 * x - 0.1),
        (lambda x: [cp.sum((1 - x) ** 1.5) <= 9], lambda x: 1 - x),
        (lambda x: [cp.sum(cp.kl_div(x, 1)) <= 2], lambda x: x),
        (lambda x: [cp.PowCone3D(x[0], x[1], x[2], 0.3)], lambda x: x[:2]),
    ],
)
def test_the_bounds_of_a_domain_hold_exactly(constraints, argument):
    declared = lm.Convex(constraints=constraints)
    for y in [-50, 1, 0], [1, -7, 0], [60, 0, 0]:
        assert argument(declared.project(y)).min() >= 0


@pytest.mark.parametrize("power", [2, 2.0, np.int64(4)])
def test_a_square_implies_no_bound(power):
    declared = lm.Convex(constraints=lambda x: [x**power <= 1])
    assert declared.project([-3, 0]) == pytest.approx([-1, 0])


@pytest.mark.parametrize("centre", [0, 1e3, 1e6])
def test_far_from_the_origin_a_point_outside_is_still_outside(centre):
    declared = lm.Convex(constraints=lambda x: [cp.norm1(x - centre) <= 1])
    x = declared.project(centre + np.array([0.5, 0.5 + 1e-5]))
    assert np.abs(x - centre).sum() <= 1 + 1e-9 + 1e-13 * centre


def test_an_atom_that_cvxpy_cannot_evaluate_still_makes_a_set():
    """Its `log_det` has no value unless the matrix is symmetric, and limits the symmetric part."""
    declared = lm.Convex(constraints=lambda x: [cp.log_det(x.reshape((2, 2), order="C")) >= 0])
    assert declared.project([0, 1, -1, 0]) == pytest.approx([1, 1, -1, 1])


def test_a_point_that_violates_the_users_constraint_is_never_handed_out():
    """The conic form of a larger ball stands for any that cvxpy gets wrong."""
    x = cp.Variable(2)
    larger = lm.Ball(radius=1.001)._shape(2).program()

    class Mistranslated(lm.Ball):
        def _shape(self, size):
            return CompiledShape(size, larger, verifier=Verifier(x, [cp.norm(x) - 1 <= 0]))

    assert Mistranslated().project([0.6, 0.8]).tolist() == [0.6, 0.8]
    seen = []
    declared = problem(Mistranslated(), black_box=lambda x: seen.append(x @ x) or -x[0])
    with pytest.raises(lm.ProjectionError, match="violates"):
        declared.solve()
    assert max(seen) <= 1 + 1e-7


def farm(function, **fields):
    variables = [
        lm.Variable(name="area", shape=3),
        lm.Variable(name="water", upper=10),
        lm.Variable(name="feed"),
    ]
    sets = [lm.Convex(constraints=function, **fields)]
    return lm.Problem(variables=variables, components=[np.sum], constraints=sets)


@pytest.mark.parametrize("fields", [{}, {"on": ["area", "water"]}, {"inputs": ["area"]}])
def test_a_function_of_several_variables_is_told_its_inputs(fields):
    with pytest.raises(ValidationError, match=r"write inputs=\['area', 'water'\]"):
        farm(lambda area, water, most=3: [area <= water], **fields)


def test_a_refused_constraint_is_shown_by_its_names_and_position():
    with pytest.raises(ValidationError, match=r"water . feed <= area\[1\] \(item \[1\] of its"):
        farm(
            lambda area, water, feed: [area >= 0, water * feed <= area[1]],
            inputs=["area", "water", "feed"],
        )


@pytest.mark.parametrize(
    ("function", "items"),
    [
        (lambda area, water: [cp.sum(area) <= 120, water <= 5, area >= 50], "items [0, 2]"),
        (lambda area, water: [water >= 0, cp.norm(area) <= 1, area[0] >= 2], "items [1, 2]"),
        (lambda area, water: [area >= 0, water >= 11], "item [1]"),
    ],
)
def test_an_empty_set_names_the_constraints_that_conflict(function, items):
    with pytest.raises(lm.EmptySetError) as caught:
        farm(function, inputs=["area", "water"]).projection_method()
    assert f"lies in {items} of the list of constraints[0]" in str(caught.value)
