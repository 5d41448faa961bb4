import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import lovomodel as lm


@pytest.fixture
def problem():
    return lm.Problem(
        variables=[lm.Variable(name="x", start=[3, 4])],
        components=[lambda x: 100.0, lm.Component(name="bowl", function=lambda x: x @ x + 2)],
    )


@pytest.mark.parametrize(
    "setting",
    [
        {"budget": 1},
        {"budget": 10.5},
        {"seed": -1},
        {"time_limit": float("nan")},
        {"target": float("nan")},
        {"callback": 3},
        {"on_error": "ignore"},
        {"workers": 0},
        {"workers": True},
        {"executor": 4},
        {"executor": ThreadPoolExecutor},
        {"journal": True},
    ],
    ids=str,
)
def test_a_bad_setting_is_refused_by_name(problem, setting):
    with pytest.raises(lm.UsageError, match=f"^{next(iter(setting))}="):
        problem.solve("cobyqa", **setting)


def test_progress_shows_the_run_and_leaves_no_thread(problem, capsys):
    before = threading.active_count()
    result = problem.solve("cobyqa", budget=20, progress=True)
    output, errors = capsys.readouterr()
    assert "20/20 calls" in errors
    assert f"best {result.fun:.8g}, active bowl" in errors
    assert (output, threading.active_count()) == ("", before)


def test_an_error_in_the_callback_carries_the_result_so_far(problem):
    with pytest.raises(ZeroDivisionError) as caught:
        problem.solve("cobyqa", callback=lambda best: 1 / (best.nfev - 2))
    assert (caught.value.result.fun, caught.value.result.nfev) == (27, 2)


def test_only_true_from_the_callback_stops_the_run(problem):
    assert problem.solve("cobyqa", budget=8, callback=lambda best: best.fun).status == "budget"
    stopped = problem.solve("cobyqa", callback=lambda best: True)
    assert (stopped.status, stopped.complete, stopped.fun) == ("stopped", True, 27)


def test_a_time_limit_leaves_an_upper_bound(problem):
    result = problem.solve("cobyqa", time_limit=0)
    assert (result.status, result.complete, result.fun) == ("time_limit", False, 100)
    assert "upper bound" in result.message
