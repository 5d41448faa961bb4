from itertools import groupby

import numpy as np
import pytest

import lovomodel as lm
from lovomodel_adapters import Bobyqa, Nevergrad, Split


def bowls(log):
    """At the start they rank 1, 2, 0, and the last of those goes lowest."""

    def bowl(x, index, centre, floor):
        log.append(index)
        return floor + float(((x - centre) ** 2).sum())

    shapes = [(0, 3, -1), (1, 0.5, 1), (2, -1, 2)]
    return lm.Problem(
        variables=[lm.Variable(name="x", shape=2)],
        components=[lm.Component(function=bowl, args=shape) for shape in shapes],
    )


def test_components_take_turns_from_the_lowest_start_value():
    log = []
    result = bowls(log).solve("split:bobyqa")
    assert [index for index, _ in groupby(log[3:])][:3] == [1, 2, 0]
    assert (result.status, result.active) == ("converged", [0])
    assert result.fun == pytest.approx(-1)
    assert [part.best for part in result.components] == pytest.approx([-1, 1, 2])
    assert {part.state for part in result.components} == {"converged"}


def test_each_component_is_held_to_its_share():
    log = []
    result = bowls(log).solve(Split(solver="nelder-mead", gradients=4))
    assert log[3:39] == [1] * 12 + [2] * 12 + [0] * 12
    assert (result.status, result.success) == ("budget", False)
    assert "gradients=" in result.message


def test_no_budget_gives_success_while_a_component_waits():
    problem, solver = bowls([]), Split(solver=Bobyqa())
    for budget in range(3, problem.solve(solver).nfev - 2):
        assert problem.solve(solver, budget=budget).status == "budget"


def test_a_component_moves_only_its_inputs():
    def declare(spare):
        return lm.Problem(
            variables=[lm.Variable(name="a"), lm.Variable(name="b", shape=spare)],
            components=[lm.Component(function=lambda a: (a - 2) ** 4, inputs=["a"])],
        )

    few, many = declare(1).solve("split:bobyqa"), declare(30).solve("split:bobyqa")
    assert few.nfev == many.nfev
    assert many.x == pytest.approx([2] + [0] * 30, abs=1e-3)


@pytest.mark.parametrize("solver", ["split:cobyqa", "split:dfols", "split:msp"])
def test_the_entries_of_a_vector_are_components(solver):
    rows = lm.Residuals(function=lambda x: [[x[0], 2], [x[0] - 5, 1]], size=2)
    result = lm.Problem(variables=[lm.Variable(name="x")], components=[rows], keep=1).solve(solver)
    assert result.fun == pytest.approx(1)


def test_a_component_that_always_fails_does_not_stop_the_others():
    components = [lambda x: np.nan, lambda x: (x[0] - 1) ** 2]
    problem = lm.Problem(variables=[lm.Variable(name="x")], components=components)
    result = problem.solve("split:bobyqa")
    assert result.status == "converged"
    assert [part.state for part in result.components] == ["failed", "converged"]


def test_options_keep_their_inner_solver():
    assert Split(solver="bobyqa") == Split(solver=Bobyqa())
    split = Split(solver=Nevergrad(optimizer="CMA", sigma=0.1))
    assert split.label == "split:nevergrad:CMA"
    assert Split.model_validate_json(split.model_dump_json()) == split


def test_the_size_limit_counts_the_variables_that_a_set_may_move():
    def declare(*constraints):
        return lm.Problem(
            variables=[lm.Variable(name="a"), lm.Variable(name="b", shape=30_000)],
            components=[lm.Component(function=lambda a: a**2, inputs=["a"])],
            constraints=constraints,
        )

    assert declare().solve("split:bobyqa", budget=3).nfev == 3
    with pytest.raises(lm.SolverUnavailableError, match="30,001 free variables"):
        declare(lm.Ball()).solve("split:bobyqa", budget=3)
