import json
import logging

import numpy as np
import pytest
from pydantic import ValidationError

import lovomodel as lm

X = lm.Variable(name="x", lower=-5, upper=5, start=0.5)


def hills(sign=1, **fields):
    """The tops are 3 at x = 1, 7 at x = -2, and 5 at x = 2."""
    tops = (3, 1), (7, -2), (5, 2)
    components = [lambda x, h=h, c=c: sign * (h - (x[0] - c) ** 2) for h, c in tops]
    return lm.Problem(variables=[X], components=components, maximize=sign == 1, **fields)


def test_it_finds_the_highest_component():
    result = hills().solve()
    assert (result.fun, result.x[0], result.active) == (pytest.approx(7), pytest.approx(-2), [1])
    assert result.values == pytest.approx([-6, 7, -11], abs=1e-4)
    assert lm.Result.model_validate_json(result.model_dump_json()).maximize


def test_it_sums_the_largest():
    assert hills(keep=2).evaluate([1]) == 4 + 3
    assert hills(keep=2).solve(start=[1]).fun == pytest.approx(7.5)


def test_it_is_the_minimisation_of_the_negatives():
    up, down = hills().solve(), hills(-1).solve()
    assert (up.x.tolist(), up.nfev) == (down.x.tolist(), down.nfev)
    assert [step.fun for step in up.history] == [-step.fun for step in down.history]
    assert [report.best for report in up.components] == [-r.best for r in down.components]


@pytest.mark.parametrize("failure", [np.nan, np.inf, -np.inf])
def test_a_failed_call_is_the_worst(failure):
    problem = lm.Problem(variables=[X], components=[lambda x: failure, np.sum], maximize=True)
    result = problem.solve()
    assert (result.fun, result.values[0], result.components[0].variables) == (5, -np.inf, {})


def test_a_wrong_value_is_named_even_when_failures_are_skipped():
    with pytest.raises(lm.BlackBoxError, match="returned str 'high'"):
        lm.Problem(variables=[X], components=[lambda x: "high"], maximize=True).solve(
            on_error="skip"
        )


def test_residuals_are_refused():
    rows = lm.Residuals(name="fit", function=np.sin, size=1)
    with pytest.raises(ValidationError, match=r"maximize=True does not go with Residuals.*'fit'"):
        lm.Problem(variables=[X], components=[np.sum, rows], maximize=True)


def test_messages_bar_and_log_have_the_users_sign(capsys, caplog):
    with caplog.at_level(logging.DEBUG, "lovomodel"):
        result = hills().solve(time_limit=0, progress=True)
    assert "fun is a lower bound" in result.message
    assert "best 2.75," in capsys.readouterr().err
    assert "gave 2.75" in caplog.text
    ramp = lm.Problem(variables=[lm.Variable(name="x")], components=[np.sum], maximize=True)
    assert "unbounded above" in ramp.solve().message


def test_the_journal_holds_what_the_functions_gave_and_refuses_the_other_sense(tmp_path):
    path = tmp_path / "run.jsonl"
    hills().solve(budget=3, journal=path)
    stored = path.read_text()
    assert [json.loads(line)["output"] for line in stored.splitlines()[1:]] == [
        [2.75],
        [0.75],
        [2.75],
    ]
    assert lm.read_journal(path, keep=2).fun == 5.5
    with pytest.raises(lm.JournalError, match="maximize=True"):
        hills(-1).solve(journal=path)
    assert path.read_text() == stored


def test_a_comparison_takes_the_highest_for_the_best():
    up, down = (lm.compare(hills(sign), ["nelder-mead", "lowder"], 15) for sign in (1, -1))
    assert [row.calls_to_best for row in up.rows] == [row.calls_to_best for row in down.rows]
    assert [row.value for row in up.rows] == [-row.value for row in down.rows]
    rows = [row.model_copy(update={"solver": "any"}) for row in up.rows]
    best = up.model_copy(update={"rows": rows}).results["any"]
    assert best.fun == max(row.value for row in rows) > min(row.value for row in rows)
