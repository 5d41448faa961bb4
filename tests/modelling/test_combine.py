"""`combine="worst"` in the layers around the solvers."""

import json

import numpy as np
import pytest
from scipy.optimize import linprog

import lovomodel as lm
from lovomodel._cli.problem_file import read_problem_file

TOWNS = np.array([[0, 0], [8, 0], [4, 8], [4, 3], [3, 1]])  # the first three lie 5 from (4, 3)
PLACE = lm.Variable(name="place", start=[6, 6])


def squares(x):
    return ((TOWNS - x) ** 2).sum(axis=1)


def depot(function=squares, **fields):
    vector = lm.ComponentVector(function=function, size=len(TOWNS))
    fields = {"keep": "all", "combine": "worst"} | fields
    return lm.Problem(variables=[PLACE], components=[vector], **fields)


@pytest.mark.parametrize("keep", [1, 2, 4, 5])
def test_the_value_is_the_order_value_and_maximize_mirrors_it(keep):
    ordered = np.sort(squares([1, 2]))
    assert depot(keep=keep).evaluate([1, 2]) == ordered[keep - 1]
    assert depot(keep=keep, maximize=True).evaluate([1, 2]) == ordered[-keep]


def test_the_title_says_what_is_minimised():
    assert "minimise the largest of all 5 components" in str(depot())
    assert "maximise the smallest of the 3 largest of 5" in str(depot(keep=3, maximize=True))


def test_only_a_worst_case_dumps_combine():
    assert "combine" not in depot(combine="sum").model_dump()
    assert lm.Problem.model_validate(depot().model_dump()) == depot()


def test_an_omitted_keep_is_warned_of_and_a_large_one_refused():
    with pytest.warns(UserWarning, match='keep is left out, so combine="worst" has no effect'):
        lm.Problem(variables=[PLACE], components=[np.sum, np.prod], combine="worst")
    with pytest.raises(ValueError, match="keep=6 is above the number of components, 5"):
        depot(keep=6)


def test_a_problem_file_takes_combine(tmp_path):
    file = tmp_path / "problem.toml"
    tables = '[[variables]]\nname = "x"\nstart = 1\n[[components]]\nsize = 3\n'
    file.write_text(f'keep = "all"\ncombine = "worst"\n{tables}')
    assert read_problem_file(str(file)).problem.combine == "worst"
    file.write_text(f'combine = "worst"\n{tables}')
    with pytest.warns(UserWarning, match="keep is left out"):
        read_problem_file(str(file))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("offset", [0, -25, 1e7])
def test_the_report_names_the_components_that_bind(sign, offset):
    result = depot(lambda x: sign * (squares(x) + offset), maximize=sign < 0).solve("slsqp")
    assert sign * result.fun - offset == pytest.approx(25, abs=1e-3)
    assert (result.binding, result.active, result.dropped) == ([0, 1, 2], [0, 1, 2, 3, 4], [])
    assert "binding  0, 1, 2\n" in str(result)
    assert lm.Result.model_validate_json(result.model_dump_json()) == result


def test_components_bind_by_name_which_stays_text():
    components = {f"<b>{i}": lambda x, i=i: squares(x)[i] for i in range(len(TOWNS))}
    problem = lm.Problem(variables=[PLACE], components=components, keep="all", combine="worst")
    result = problem.solve("slsqp")
    assert "<b>0, <b>1, <b>2\n" in str(result)
    assert "&lt;b&gt;0, &lt;b&gt;1, &lt;b&gt;2" in result._repr_html_()


def test_nothing_binds_in_a_sum():
    assert depot(combine="sum").solve("slsqp", budget=5).binding == []


def test_a_target_is_met_by_the_worst_value():
    result = depot().solve("nelder-mead", target=30)
    assert result.status == "target"
    assert 25 <= result.fun == squares(result.x).max() <= 30


def test_a_chebyshev_fit_has_no_error_bars():
    t = np.linspace(0, 1, 11)
    basis, y = np.c_[t**0, t], np.exp(t)
    rows = np.c_[np.r_[basis, -basis], -np.ones(22)]
    least = linprog([0, 0, 1], rows, np.r_[y, -y], bounds=(None, None)).fun
    residuals = lm.Residuals(function=lambda x: basis @ x - y, size=11)
    problem = lm.Problem(variables=[PLACE], components=[residuals], keep="all", combine="worst")
    result = problem.solve("slsqp")
    assert result.fun == pytest.approx(least**2, rel=1e-5)
    assert np.isnan([*result.fit.stderr["place"], result.fit.aic, result.fit.reduced_chi2]).all()
    assert "binding  0, 5, 10\n" in str(result)
    assert 'do not hold with combine="worst"' in str(result)
    assert 'do not hold with combine="worst"' in str(result.fit)
    with pytest.raises(lm.UsageError, match=r'choose_keep .* combine="worst"'):
        lm.choose_keep(problem)


def test_a_journal_is_ranked_as_its_last_run_and_tells_the_runs_apart(tmp_path):
    journal = tmp_path / "run.jsonl"
    depot(combine="sum").solve("nelder-mead", budget=20, journal=journal)
    depot().solve("nelder-mead", budget=60, journal=journal)
    calls = [json.loads(line) for line in journal.read_text().splitlines()[1:]]
    assert "combine" not in calls[0]
    assert calls[-1]["combine"] == "worst"
    assert calls[0]["run"] != calls[-1]["run"]
    ordered = np.sort([call["output"] for call in calls])
    assert lm.read_journal(journal).fun == ordered[:, -1].min()
    assert lm.read_journal(journal, keep=3).fun == ordered[:, 2].min()


def test_known_calls_outside_the_set_are_ranked_by_their_worst_value(tmp_path):
    journal, points = tmp_path / "old.jsonl", []
    for x in [4, 3], [3.8, 2.4]:  # the least worst value, and the least sum
        depot().solve("nelder-mead", start=x, budget=1, journal=journal)
    narrow = depot(lambda x: points.append(x) or squares(x), constraints=[lm.Box(lower=[4.5, 0])])
    narrow.solve("nelder-mead", budget=3, known=journal)
    assert [4.5, 3] in np.array(points).tolist()


def test_a_study_makes_the_calls_of_solve():
    with lm.Study(depot(), "slsqp") as study:
        while calls := study.ask():
            for call in calls:
                study.tell(call, squares(call.x))
        assert study.result().history == depot().solve("slsqp").history


def test_a_limit_with_keep_names_the_entries_at_the_limit_and_those_dropped():
    loads = np.array([1.0, 5.0, 2.0, 0.5, 4.0])
    beam = lm.Component(
        function=lambda x: {"gain": x[0], "stress": loads * x[0]},
        objective="gain",
        limits={"stress": lm.Limit(upper=2, keep=3)},
    )
    variables = [lm.Variable(name="x", start=1, lower=0, upper=3)]
    result = lm.Problem(variables=variables, components=[beam], maximize=True).solve(budget=1)
    for report in str(result), result._repr_html_():
        assert "Entries of stress at the limit: [2]; dropped: [1], [4]." in report
    assert result.limits["stress"].price[[1, 4]].tolist() == [0, 0]
