"""`compare` under limits."""

import pytest
from matplotlib.figure import Figure

import lovomodel as lm
from lovomodel.adapter import Adapter, Capabilities


class Lucky(Adapter):
    """It finds a feasible point with seed 1, and otherwise stays at the cheaper start."""

    name = "lucky"
    capabilities = Capabilities(summary="", limits=True)

    def minimize(self, task):
        if task.seed == 1:
            task.objective(task.upper)
        return lm.Status.STALLED


PROBLEM = lm.Problem(
    variables=[lm.Variable(name="area", lower=0.1, upper=10, start=1)],
    components=[
        lm.Component(
            function=lambda x: {"cost": 1e-9 * x[0], "=stress": 100 / x[0]},
            objective="cost",
            limits={"=stress": lm.Limit(upper=25)},
        )
    ],
)


@pytest.fixture(scope="module")
def comparison():
    return lm.compare(PROBLEM, [Lucky(), "bobyqa", "slsqp"], seeds=2)


def test_a_feasible_run_ranks_before_a_lower_one(comparison):
    assert comparison.results["lucky"].fun == pytest.approx(1e-8)
    assert [row.feasible for row in comparison.rows] == [False, True, None, None, True, True]
    assert [bool(row.calls_to_best) for row in comparison.rows] == [False] * 4 + [True] * 2
    lines = str(comparison).splitlines()[2:8]
    assert [line.split()[0] for line in lines] == ["slsqp"] * 2 + ["lucky"] * 2 + ["bobyqa"] * 2
    assert "=stress broken by 300%" in lines[3]


def test_every_form_shows_feasibility(comparison):
    header, first, *_ = comparison.to_csv().splitlines()
    assert header.endswith(",feasible,violation")
    assert first.endswith(",False,3.0")
    assert comparison.to_pandas()["feasible"].sum() == 3
    assert type(comparison).model_validate_json(comparison.to_json()) == comparison
    axes = lm.compare(PROBLEM, [Lucky(), "slsqp"]).plot(Figure().subplots())
    assert [text.get_text() for text in axes.get_legend().texts] == ["lucky (infeasible)", "slsqp"]
