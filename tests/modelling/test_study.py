import gc
import json
import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import lovomodel as lm

FIXTURES = Path(__file__).parents[1] / "fixtures"
FUNCTIONS = {
    "near": lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + 1,
    "far": lambda x: math.cosh(x[0] - 3) - 1 + (x[0] - x[1]) ** 2 + 0.5,
}


def declare(functions=None, **fields):
    return lm.Problem(
        variables=[lm.Variable(name="x", start=[0.5, 0.5], lower=0.1, upper=5)],
        components=[lm.Component(name=n, function=functions and functions[n]) for n in FUNCTIONS],
        **fields,
    )


def value(call):
    return FUNCTIONS[call.component](call.x)


def finish(study, answer=value):
    with study:
        while calls := study.ask():
            for call in reversed(calls):
                study.tell(call, answer(call))
    return study.result()


class Inline(Executor):
    """With no threads about, a solver's child process is forked, which is quick."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def plain(problem, solver="lowder", width=1, **settings):
    return problem.solve(solver, executor=Inline(), workers=width, **settings)


def essence(result):
    kept = {"x", "fun", "values", "status", "nfev", "calls", "failures", "history", "message"}
    return result.model_dump_json(include=kept)


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.mark.parametrize("solver", [info.name for info in lm.solvers()])
def test_every_solver_makes_the_run_of_that_width_and_leaves_nothing(solver):
    fit = [lm.Residuals(name=name, function=f, size=1) for name, f in FUNCTIONS.items()]
    problem = declare(FUNCTIONS)
    if solver == "dfols":
        problem = problem.model_copy(update={"components": fit, "keep": 1})
    threads, children = threading.enumerate(), psutil.Process().children()
    result = finish(lm.Study(problem, solver, batch=3, budget=24))
    assert threading.enumerate() == threads
    assert psutil.Process().children() == children
    assert essence(result) == essence(plain(problem, solver, 3, budget=24))


ROUND = """
import pickle, sys, lovomodel as lm
from pathlib import Path
problem = lm.Problem(
    variables=[lm.Variable(name="x", start=[0.5, 0.5], lower=0.1, upper=5)],
    components=[lm.Component(name="near"), lm.Component(name="far")],
)
def one_round():
    with lm.Study(problem, journal="run.jsonl", batch=12) as study:
        for call, value in pickle.loads(Path("answers").read_bytes()):
            study.tell(call, value)
        Path("asked").write_bytes(pickle.dumps((study.ask(), study.result())))
"""
# Importing takes most of a second, so each round is forked from a process that has only done that.
SERVER = """
import os, filelock
for _ in sys.stdin:
    if not (child := os.fork()):
        one_round()
        os._exit(0)
    print(os.waitpid(child, 0)[1], flush=True)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the rounds are forked")
def test_each_round_in_a_new_process_and_in_reverse_gives_the_plain_answer(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    answers, rounds = [], 0
    with subprocess.Popen([sys.executable, "-c", ROUND + SERVER], cwd=tmp_path, **pipes) as server:
        while answers or not rounds:
            (tmp_path / "answers").write_bytes(pickle.dumps(answers))
            server.stdin.write("\n")
            assert server.stdout.readline() == "0\n"
            calls, result = pickle.loads((tmp_path / "asked").read_bytes())
            answers, rounds = [(call, value(call)) for call in reversed(calls)], rounds + 1
    assert rounds > 5
    assert result.success
    assert result.fun == pytest.approx(0.5)
    assert essence(result) == essence(plain(declare(FUNCTIONS), width=12))


@pytest.mark.parametrize("target", [None, 1.5])
def test_a_new_study_waits_for_the_same_calls_after_any_part_is_told(journal, target):
    rng, settings, waiting = np.random.default_rng(0), {"budget": 30, "target": target}, None
    while waiting != []:
        with lm.Study(declare(), journal=journal, batch=3, **settings) as study:
            calls = study.ask()
            assert waiting in (None, calls)
            assert 0 < len(calls) <= 3
            study.tell(call := calls[rng.integers(len(calls))], value(call))
            waiting = study.ask()
    assert essence(study.result()) == essence(plain(declare(FUNCTIONS), width=3, **settings))


def test_calls_and_values_have_the_users_units_sign_and_shapes(journal):
    def gain(rate, mix):
        return [5 - math.log(rate / 0.02) ** 2 - mix[0, 1] ** 2, -mix.sum()]

    problem = lm.Problem(
        variables=[
            lm.Variable(name="rate", start=3, lower=1e-6, upper=10, log=True),
            lm.Variable(name="mix", start=[[1, 2]], lower=0),
        ],
        components=[lm.ComponentVector(name="rig", size=2)],
        maximize=True,
    )
    with lm.Study(problem, journal=journal) as study:
        (call,) = study.ask()
        assert (call.component, call.x.tolist(), call.variables["rate"]) == ("rig", [3, 1, 2], 3)
        call.x[0] = call.variables["mix"][0, 0] = 99
        study.tell(call, gain(**call.variables))
    result = finish(lm.Study(problem, journal=journal), lambda call: gain(**call.variables))
    assert result.fun == pytest.approx(5) == lm.read_journal(journal).fun
    assert result.variables["rate"] == pytest.approx(0.02, rel=1e-4)


def test_a_trimmed_fit_of_rows():
    points = np.array([[1, 1], [1, 3], [4, 2], [90, 90]])
    problem = lm.Problem(
        variables=[lm.Variable(name="centre", shape=2)], components=[lm.Residuals(size=4)], keep=3
    )
    result = finish(lm.Study(problem, batch=2), lambda call: points - call.x)
    assert result.dropped == [3]
    assert result.x == pytest.approx([2, 2])


@pytest.mark.parametrize("failure", [math.nan, RuntimeError("the rig leaked")])
def test_a_failure_is_an_answer(journal, failure):
    def answer(call):
        return failure if call.component == "far" else value(call)

    result = finish(lm.Study(declare(), journal=journal, batch=2), answer)
    assert result.fun == pytest.approx(1)
    assert result.failures == result.calls["far"] > 0
    assert ("the rig leaked" in result.message) == isinstance(failure, Exception)
    assert essence(finish(lm.Study(declare(), journal=journal, batch=2), None)) == essence(result)


def test_under_raise_an_exception_ends_the_run_and_is_asked_again(journal):
    with lm.Study(declare(), journal=journal, on_error="raise") as study:
        (call,) = study.ask()
        study.tell(call, OSError("no power"))
        with pytest.raises(lm.BlackBoxError, match="no power"):
            study.ask()
    with lm.Study(declare(), journal=journal, on_error="raise") as study:
        study.tell(call, 2.0)
        assert study.result().fun == 2


def test_bad_answers_are_refused_with_nothing_lost(journal):
    with lm.Study(declare(), start=[1, 1]) as other:
        stranger = other.ask()[0]
    with lm.Study(declare(), journal=journal, batch=2, budget=20) as study:
        first, second = study.ask()
        study.tell(second.id, value(second))
        saved = journal.read_bytes()
        for call, answer, message in [
            (second, 0.0, "told already"),
            (stranger, 0.0, "No call .* was asked"),
            ([first], 0.0, "one call from ask"),
            (first, [1.0, 2.0], "still waits.*one real number"),
            (first, "1.5", "still waits.*str"),
            (first, None, "tell NaN or an exception"),
        ]:
            with pytest.raises(lm.UsageError, match=message):
                study.tell(call, answer)
        assert journal.read_bytes() == saved
        assert study.ask() == [first]
    with pytest.raises(lm.UsageError, match="closed"):
        study.tell(first, 0.0)
    study = lm.Study(declare(), journal=journal, batch=2, budget=20)
    with pytest.raises(lm.UsageError, match="told already"):
        study.tell(second, 0.0)
    assert essence(finish(study)) == essence(plain(declare(FUNCTIONS), width=2, budget=20))


def test_the_result_so_far_has_every_answer_and_changes_nothing():
    study = lm.Study(declare(), batch=2, budget=20)
    assert (study.result().nfev, study.result().fun) == (0, math.inf)
    _, second = study.ask()
    study.tell(second, value(second))
    so_far = study.result()
    assert (so_far.status, so_far.nfev, so_far.fun) == ("interrupted", 1, value(second))
    assert essence(finish(study)) == essence(plain(declare(FUNCTIONS), width=2, budget=20))


def test_a_call_that_was_asked_under_other_settings_is_still_used(journal):
    with lm.Study(declare(), journal=journal, start=[1, 2]) as study:
        (call,) = study.ask()
    with lm.Study(declare(), journal=journal) as study:
        study.tell(call, 1.0)
        assert (study.result().nfev, study.result().fun) == (1, 1)
    assert lm.read_journal(journal).x.tolist() == [1, 2]


def test_the_saved_list_of_asked_calls_opens_and_is_not_needed(journal):
    asked, settings = journal.with_suffix(".jsonl.asked"), {"journal": journal, "batch": 2}
    with lm.Study(declare(), **settings) as study:
        first, second = study.ask()
    assert json.loads(asked.read_text()) == json.loads((FIXTURES / "asked-2.json").read_text())
    shutil.copy(FIXTURES / "asked-1.json", asked)
    with lm.Study(declare(), start=[2, 2], **settings) as study:
        study.tell("cb5cf0585c09e7e36", value(first))
    newer = json.dumps(json.loads(asked.read_text()) | {"format_version": 9})
    for text, message in [("{", "cannot be read"), (newer, "format 9")]:
        asked.write_text(text)
        with pytest.raises(lm.JournalError, match=message):
            lm.Study(declare(), **settings)
    asked.unlink()
    with lm.Study(declare(), **settings) as study:
        study.tell(second, value(second))
        assert study.result().nfev == 2


def test_a_study_holds_its_journal_until_it_is_dropped(journal):
    threads, study = threading.enumerate(), lm.Study(declare(), journal=journal)
    with pytest.raises(lm.JournalError, match="in use"):
        lm.Study(declare(), journal=journal)
    del study
    gc.collect()
    assert threading.enumerate() == threads
    assert finish(lm.Study(declare(), journal=journal, budget=4)).nfev == 4


def test_a_finished_study_frees_its_journal_for_a_larger_budget(journal):
    study = lm.Study(declare(), journal=journal, budget=2)
    while calls := study.ask():
        study.tell(calls[0], 1.0)
    with lm.Study(declare(), journal=journal, budget=9) as longer:
        assert longer.ask()
        study.close()
        assert journal.with_suffix(".jsonl.asked").exists()


def test_closing_ends_a_solver_in_a_child_process():
    children = psutil.Process().children()
    with lm.Study(declare(), "nomad") as study:
        while psutil.Process().children() == children:
            study.tell(call := study.ask()[0], value(call))
            study.ask()
    assert psutil.Process().children() == children
    assert study.result().status == "interrupted"


@pytest.mark.parametrize("ending", ["", f"import os; os.kill(os.getpid(), {signal.SIGTERM:d})"])
def test_an_answer_outlives_a_process_that_never_closes(tmp_path, ending):
    script = "study = lm.Study(problem, journal='run.jsonl'); study.tell(study.ask()[0], 7.5)\n"
    command = [sys.executable, "-W", "error", "-c", ROUND + script + ending]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert (done.returncode != 0, done.stderr) == (bool(ending), b"")
    assert lm.read_journal(tmp_path / "run.jsonl").fun == 7.5


def test_threads_may_tell_at_once(journal):
    with lm.Study(declare(), journal=journal, batch=4) as study, ThreadPoolExecutor(4) as threads:
        while calls := study.ask():
            list(threads.map(lambda call: study.tell(call, value(call)), calls))
    assert essence(study.result()) == essence(plain(declare(FUNCTIONS), width=4))


def test_a_callback_can_stop_a_study_but_not_use_it():
    assert finish(lm.Study(declare(), callback=lambda best: best.nfev == 5)).status == "stopped"
    study = lm.Study(declare(), callback=lambda best: study.ask())
    with pytest.raises(lm.UsageError, match="its own callback"):
        finish(study)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"batch": 0}, "batch"), ({"batch": True}, "batch"), ({"budget": 1}, "budget=1")],
)
def test_bad_settings_begin_no_journal(journal, settings, message):
    with pytest.raises(lm.UsageError, match=message):
        lm.Study(declare(), journal=journal, **settings)
    assert not journal.exists()


def test_only_a_study_takes_a_component_without_a_function():
    problem = declare()
    assert "near" in str(problem)
    assert lm.Problem.model_validate_json(problem.model_dump_json()) == problem
    for use in (
        lm.Problem.solve,
        lm.choose_keep,
        lambda p: p.evaluate([1, 1]),
        lambda p: lm.compare(p, ["lowder"]),
    ):
        with pytest.raises(lm.UsageError, match=r"'near' has no function.*Study"):
            use(problem)
    with pytest.raises(ValueError, match="there is none"):
        lm.Component(args=[1])
