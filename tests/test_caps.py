"""Sizes past the limits are refused at once, and long lists of sets give the right answer."""

import copy
import functools
import pickle

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.sparse import eye_array

import lovomodel as lm
from lovomodel._cli import main


def problem(*constraints, components=(sum,), shape=2, **fields):
    variables = [lm.Variable(name="x", shape=shape)]
    return lm.Problem(variables=variables, components=components, constraints=constraints, **fields)


def fold(step, count, first=None):
    return functools.reduce(step, range(count), first or lm.Ball())


def tangent(angle, offset=1.0):
    return lm.Halfspace(normal=[np.cos(angle), np.sin(angle)], offset=offset)


def variables(count, shape):
    return [lm.Variable(name=f"v{i}", shape=shape) for i in range(count)]


@pytest.mark.parametrize(
    "declare",
    [
        lambda: lm.Variable(name="x", shape=10**9),
        lambda: lm.Variable(name="x", shape=10**40),
        lambda: lm.Variable(name="x", shape=(2**32, 2**32)),
        lambda: lm.Variable(name="x", shape=[1] * 99),
        lambda: lm.Variable(name="x", start=range(10**12)),
        lambda: lm.Variable(name="x", lower=np.broadcast_to(0.0, 10**12)),
        lambda: lm.Problem(variables=variables(2, 600_000), components=[sum]),
        lambda: lm.Problem(variables=variables(1, 1) * 10**6, components=[sum]),
        lambda: problem(components=[sum] * 10**6),
        lambda: problem(components=[sum] * 1000, shape=300_000),
        lambda: problem(components=[lm.Residuals(function=sum, size=10**12)], keep=2),
        lambda: lm.Linear(matrix=eye_array(10**5), upper=1),
        lambda: fold(lambda a, _: a & a, 60),
        lambda: fold(lambda a, _: lm.Intersection(sets=[a] * 400), 3),
        lambda: fold(lambda a, i: lm.Intersection(sets=[a], on=["xy", "yx"][i % 2]), 60),
        lambda: problem(fold(lambda a, _: {"type": "Intersection", "sets": [a]}, 2000)),
    ],
)
def test_a_declaration_past_a_limit_is_refused(declare):
    with pytest.raises(ValidationError, match="above the limit of") as caught:
        declare()
    assert len(str(caught.value)) < 1000


@pytest.mark.parametrize(
    "use",
    [
        lambda: lm.Ball().method(10**10),
        lambda: problem(components=[lm.ComponentVector(function=sum, size=10**7)]).solve(),
        lambda: (lm.Halfspace(normal=1, offset=-1) & lm.Box(lower=-1)).project(np.arange(10**5)),
        lambda: lm.compare(problem(), ["lowder"], seeds=10**12),
    ],
)
def test_a_use_past_a_limit_is_refused(use):
    with pytest.raises(lm.LovoError, match=r"limit of|at most"):
        use()


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "a" + ".a" * 50_000 + " = 1",
        "\n".join(f"[[constraints{'.sets' * depth}]]" for depth in range(100)),
        "#" * 30_000_000,
    ],
    ids=["lists", "keys", "sets", "size"],
)
def test_a_problem_file_past_a_limit_is_refused(tmp_path, capfd, text):
    (tmp_path / "p.toml").write_text(text)
    assert main(["solve", str(tmp_path / "p.toml")]) == 2
    assert "limit" in capfd.readouterr().err


def test_a_loop_that_nests_intersections_may_go_on():
    nested = fold(lambda a, i: lm.Intersection(sets=[a, lm.Box(upper=0.5 + i)]), 349)
    assert nested.project([0, 3]) == pytest.approx([0, 0.5])
    assert pickle.loads(pickle.dumps(nested)) == copy.deepcopy(nested) == nested
    assert lm.Intersection.model_validate_json(nested.model_dump_json()) == nested
    on_x = fold(lambda a, i: lm.Intersection(sets=[a], on="x"), 50) & lm.Box(upper=0.5)
    assert problem(on_x).project([0, 3]) == pytest.approx([0, 0.5])


def test_a_chain_equals_its_list():
    chain = fold(lambda a, i: a & tangent(i), 3)
    listed = lm.Intersection(sets=[lm.Ball(), *map(tangent, range(3))])
    assert (chain, hash(chain), chain.model_dump()) == (listed, hash(listed), listed.model_dump())


def test_many_sets_give_the_exact_vertex():
    count = 400
    step = 2 * np.pi / count
    polygon = fold(lambda a, i: a & tangent(i * step), count, lm.L1Ball(radius=9))
    vertex = np.array([np.cos(7.5 * step), np.sin(7.5 * step)]) / np.cos(step / 2)
    assert polygon.project(3 * vertex) == pytest.approx(vertex, abs=1e-12)
    result = problem(polygon, components=[lambda x: -x @ vertex]).solve(budget=40)
    assert result.x == pytest.approx(vertex, abs=1e-9)


def test_many_balls_give_the_nearest_point():
    balls = fold(lambda a, i: a & lm.Ball(center=[i / 100, 0]), 101)
    assert balls.project([0.5, 5]) == pytest.approx([0.5, 0.75**0.5], abs=1e-12)
    assert balls.project([-5, 0]) == pytest.approx([0, 0], abs=1e-12)


def test_a_conflict_among_many_names_only_its_sets():
    sets = [tangent(i, 9) for i in range(200)]
    sets[50], sets[150] = tangent(0, -1), tangent(np.pi, -1)
    with pytest.raises(lm.EmptySetError, match=r"satisfies \S+\[50\] \S+ and \S+\[150\] \S+ tog"):
        problem(*sets).project([0, 0])


@pytest.mark.parametrize("solver", ["cobyqa", "nelder-mead", "split:slsqp"])
def test_an_outside_solver_refuses_more_variables_than_its_matrices_can_hold(solver):
    problem = lm.Problem(variables=[lm.Variable(name="x", shape=100_000)], components=[sum])
    with pytest.raises(lm.SolverUnavailableError, match="100,000 free variables"):
        problem.solve(solver)
