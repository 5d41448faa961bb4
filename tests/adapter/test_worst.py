"""What outside solvers make of `combine="worst"`."""

import numpy as np
import pytest
from scipy.optimize import minimize

import lovomodel as lm
from lovomodel.adapter import Adapter, Capabilities

TOWNS = np.array([[0, 0], [8, 0], [4, 8], [4, 3], [3, 1]])  # the first three lie 5 from (4, 3)
PLACE = lm.Variable(name="place", start=[6, 6])


def squares(x):
    return ((TOWNS - x) ** 2).sum(axis=1)


def depot(function=squares, kind=lm.ComponentVector, keep="all", constraints=(), **fields):
    components = [kind(function=function, size=len(TOWNS), **fields)]
    return lm.Problem(
        variables=[PLACE],
        components=components,
        constraints=constraints,
        keep=keep,
        combine="worst",
    )


def needs(solver):
    if not next(info for info in lm.solvers() if info.name == solver).installed:
        pytest.skip(f"{solver} is not installed")


@pytest.mark.parametrize("solver", ["slsqp", "cobyqa", "nomad", "nelder-mead"])
def test_solvers_find_the_smallest_circle(solver):
    needs(solver)
    result = depot().solve(solver, target=25.05, budget=500)
    assert result.status == "target"
    assert result.fun == squares(result.x).max()


@pytest.mark.parametrize("solver", ["slsqp", "cobyqa"])
@pytest.mark.parametrize(
    "region",
    [
        lm.Ball(center=[4, 7], radius=3),
        lm.Halfspace(normal=[0, -1], offset=-4),
        lm.L1Ball(center=[4, 8], radius=4),
    ],
    ids=lambda region: type(region).__name__,
)
def test_the_epigraph_keeps_to_a_set(solver, region):
    def inside(x):
        assert x[1] >= 4 - 1e-9
        return squares(x)

    assert depot(inside, constraints=[region]).solve(solver, target=32.01).status == "target"


def test_the_epigraph_goes_with_limits():
    problem = depot(
        lambda x: {"squares": squares(x), "north": x[1]},
        objective="squares",
        limits={"north": lm.Limit(lower=4)},
    )
    assert problem.solve("slsqp").fun == pytest.approx(32, rel=1e-5)


def test_the_epigraph_leaves_a_start_that_fails():
    problem = depot(lambda x: squares(x) if x[0] < 5.9 else np.full(5, np.nan))
    assert problem.solve("slsqp").fun == pytest.approx(25)


def test_a_quantile_comes_as_the_combined_value():
    result = depot(keep=4).solve("slsqp")
    assert result.fun == np.sort(squares(result.x))[3] < np.sort(squares([6, 6]))[3]


class Adding(Adapter):
    """It relies on the objective being the sum of the `keep` smallest components."""

    name = "adding"
    capabilities = Capabilities(summary="Adds the components itself")

    def minimize(self, task):
        def total(x):
            return np.sort(task.components(x))[: task.keep].sum()

        minimize(total, task.start, method="Nelder-Mead")
        return lm.Status.STALLED


def test_an_adapter_that_adds_the_components_minimises_the_worst():
    assert depot().solve(Adding()).fun == pytest.approx(25, rel=1e-3)


@pytest.mark.parametrize("solver", ["dfols", "msp", "split:slsqp"])
def test_solvers_that_cannot_take_it_refuse_before_any_call(solver):
    needs(solver.partition(":")[0])
    with pytest.raises(lm.SolverUnavailableError, match=f"'{solver}' cannot take this problem"):
        depot(lambda x: pytest.fail("called"), lm.Residuals).solve(solver)
