"""What a result says of a choice under limits: its text, page, table, plot and progress."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import lovomodel as lm
from lovomodel._solving.result_parts import LimitReport


def rod(name, price, strength, sign=1, **own):
    """Its least cost is price × 100 / strength."""

    def function(area):
        outputs = {"cost": sign * price * area, "stress": 100 / area, "mesh": "<b>fine"}
        return outputs if price else math.nan

    limits = {"stress": lm.Limit(upper=strength)}
    return lm.Component(
        name=name, function=function, inputs=["area"], objective="cost", limits=limits, **own
    )


def rods(sign=1):
    return lm.Problem(
        variables=[
            lm.Variable(name="area", lower=0.1, upper=100, start=1),
            lm.Variable(name="paint", start=7),
        ],
        components=[
            rod("broken", 0, 5, sign),
            rod("thin", 0.1, 10, sign, upper={"area": 5}),
            rod("steel", 3, 50, sign),
            rod("<i>wood", 0.2, 5, sign),
            lambda x: sign * (50 + (x[1] - 1) ** 2),
        ],
        maximize=sign < 0,
    )


@pytest.fixture(scope="module")
def result():
    return rods().solve("split:slsqp")


def line(result, start):
    (found,) = (row for row in str(result).splitlines() if row.startswith(start))
    return " ".join(found.split())


def with_limit(result, **fields):
    value = fields["value"]
    usual = {"lower": -math.inf, "upper": math.inf, "violation": 0 * value, "is_met": True}
    return result.model_copy(update={"limits": {"g": LimitReport(**usual | fields)}})


def test_it_says_who_won_and_why_each_other_lost(result):
    assert line(result, "margin") == "margin the runner-up, steel, is 2 (50%) higher"
    assert line(result, "steel").endswith("converged 2 (50%) higher")
    assert line(result, "thin").endswith("infeasible stress 100% above 10")
    assert line(result, "broken").endswith("failed every call failed")
    assert line(result, "stress <= 5").startswith("stress <= 5 5 binds")
    assert "paint" not in str(result)
    names = [row.split()[0] for row in str(result).splitlines()[-5:]]
    assert names == ["<i>wood", "steel", "f4", "thin", "broken"]


def test_a_maximised_loser_is_lower():
    assert line(rods(-1).solve("split:slsqp"), "steel").endswith("2 (50%) lower")


def test_a_parked_value_is_not_final(result):
    reports = [
        report.model_copy(update={"state": "parked"})
        if report.name in ("steel", "thin")
        else report
        for report in result.components
    ]
    parked = result.model_copy(update={"components": reports, "solver": "lowder"})
    assert line(parked, "margin").endswith("its value is not final")
    assert line(parked, "thin").endswith("stress 100% above 10; not final")
    assert "Lowder(finish=2)" in str(parked)
    assert "Lowder(finish=2)" in parked._repr_html_()


def test_names_and_outputs_stay_text_in_a_notebook(result):
    page = result._repr_html_()
    assert "<i>" not in page
    assert "<b>" not in page
    assert "stress 100% above 10" in page


def test_a_large_output_takes_a_line_for_each_side_that_binds(result):
    value, price = np.zeros(1000), np.zeros(1000)
    value[[3, 5, 900]], price[[3, 5, 900]] = [200, 200, -100], [-0.25, -0.5, 4]
    shown = with_limit(result, value=value, lower=-100, upper=200, price=price)
    assert line(shown, "g <=") == "g <= 200 200 at [3] binds in 2 of 1000 -0.75 -1.5"
    assert line(shown, "g >=") == "g >= -100 -100 at [900] binds in 1 of 1000 4 -4"
    assert len(str(shown)) < 1500


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        ({"value": 3.0, "upper": 4, "price": 0}, "g <= 4 3 25% to spare"),
        ({"value": 3.0, "lower": 0, "price": 0}, "g >= 0 3 3 to spare"),
        ({"value": 4.0, "lower": 4, "upper": 4, "price": 2}, "g == 4 4 binds 2 -0.08"),
        ({"value": 4.0, "upper": 4, "price": math.nan}, "g <= 4 4 binds"),
        ({"value": 5.0, "upper": 4, "price": math.nan, "is_met": False}, "g <= 4 5 broken by 25%"),
        (
            {"value": np.array([9.0, 2, 1]), "upper": 4, "keep": 2, "price": np.zeros(3)},
            "g <= 4 in 2 of 3 2 at [1] 50% to spare",
        ),
    ],
)
def test_the_line_of_a_limit(result, fields, text):
    assert line(with_limit(result, **fields), "g ") == text


def test_the_frame_has_the_best_feasible_first(result):
    frame = result.to_pandas()
    assert frame.index.tolist() == ["<i>wood", "steel", "f4", "thin", "broken"]
    assert frame.columns.tolist() == [
        "state", "value", "calls", "feasible", "area", "paint", "cost", "stress", "mesh"
    ]  # fmt: skip
    assert frame["value"].tolist() == pytest.approx([4, 6, 50, 0.5, math.inf], rel=1e-5)
    assert frame["feasible"].tolist() == [True, True, True, False, False]
    assert frame["paint"].isna().tolist() == [True, True, False, True, True]
    assert frame["calls"].sum() == result.nfev


def test_the_frame_of_components_that_are_kept_together():
    problem = lm.Problem(
        variables=[lm.Variable(name="value", start=[1, 2])],
        components=[lm.ComponentVector(name="v", function=lambda x: x + 1, size=2), lambda x: 0.0],
        keep=2,
    )
    result = problem.solve(budget=2)
    frame = result.to_pandas()
    assert frame.index.tolist() == ["f1", "v[0]", "v[1]"]
    assert frame["state"].tolist() == ["kept", "kept", "dropped"]
    assert frame["value"].tolist() == [0, 2, 3]
    assert frame.loc["v[1]", "variables.value"].tolist() == [1, 2]
    older = lm.Result.model_validate(result.model_dump(exclude={"sizes"}))
    assert older.to_pandas()["value"].to_dict() == {2: 0, 0: 2, 1: 3}


def test_progress_and_the_plot_show_feasibility(capsys):
    problem = rods().model_copy(update={"components": [rod("wood", 0.2, 5)]})
    early = problem.solve("slsqp", budget=1, progress=True)
    assert "infeasible by 1900%, active wood" in capsys.readouterr().err
    assert line(early, "fun") == "fun 0.2 (infeasible)"
    axes = early.plot(Figure().subplots())
    assert (axes.lines[0].get_ydata()[0], "violation" in axes.get_ylabel()) == (19, True)

    result = problem.solve("slsqp", progress=True)
    assert "best feasible " in capsys.readouterr().err
    values, violations = result.plot(Figure().subplots()).figure.axes
    assert values.lines[0].get_xdata()[0] == violations.lines[0].get_xdata()[-1] > 1
    assert min(values.lines[0].get_ydata()) == pytest.approx(4, rel=1e-5)
