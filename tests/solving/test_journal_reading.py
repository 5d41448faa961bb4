from pathlib import Path

import numpy as np
import pytest

import lovomodel as lm


def declare(keep):
    return lm.Problem(
        variables=[lm.Variable(name="a", start=3), lm.Variable(name="b", start=np.ones((2, 1)))],
        components=[
            lm.Component(function=lambda a: a**2 + 1, inputs=["a"]),
            lm.Residuals(function=lambda x: [x[0] - x[1], x[2] - 5, 9], size=3),
        ],
        keep=keep,
    )


@pytest.mark.parametrize("keep", [1, 3])
def test_the_best_point_is_read_while_the_run_goes_on(tmp_path, keep):
    path, pairs = tmp_path / "run.jsonl", []

    def read(snapshot):
        pairs.append((snapshot, lm.read_journal(path)))

    declare(keep).solve("cobyqa", budget=30, journal=path, callback=read)
    assert len(pairs) > 20
    for live, stored in pairs:
        assert (stored.fun, stored.nfev) == (live.fun, live.nfev)
        assert np.array_equal(stored.x, live.x)
        assert stored.variables["b"].shape == (2, 1)


def test_another_keep_may_be_asked_for(tmp_path):
    declare(1).solve("cobyqa", budget=2, journal=tmp_path / "run.jsonl")
    assert lm.read_journal(tmp_path / "run.jsonl", keep=2).fun == 4 + 10
    with pytest.raises(lm.UsageError, match="from 1 to 4"):
        lm.read_journal(tmp_path / "run.jsonl", keep=5)


def test_a_missing_journal_is_an_error_and_an_empty_one_has_no_point(tmp_path):
    with pytest.raises(lm.JournalError, match="no journal"):
        lm.read_journal(tmp_path / "run.jsonl")
    (tmp_path / "run.jsonl").touch()
    assert lm.read_journal(tmp_path / "run.jsonl") is None


def test_the_sample_of_format_2_gives_its_highest_point():
    best = lm.read_journal(Path(__file__).parents[1] / "fixtures" / "journal-2.jsonl")
    assert (best.fun, best.x.tolist(), best.nfev) == (3.25, [1, 2, 0.25], 2)


def test_a_tilde_that_names_no_user_is_part_of_the_file_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = lm.Problem(variables=[lm.Variable(name="x", start=1)], components=[lambda x: x @ x])
    result = problem.solve(budget=3, journal="~run.jsonl")
    assert (tmp_path / "~run.jsonl").exists()
    assert lm.read_journal("~run.jsonl").fun == result.fun
    assert problem.solve(known=["~run.jsonl"]).success
