"""Asynchronous runs. Events, and the order of a study's answers, stand in for time."""

import json
import os
import random
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lovomodel as lm
from lovomodel._problem.status import Stop
from lovomodel._solving.solver import Capabilities, Solver


class Scripted(Solver):
    """Runs a function of the evaluator, and takes the best point for tested."""

    name = "scripted"
    capabilities = Capabilities(summary="a function of the evaluator")
    steps: object

    def _run(self, evaluator, seed, report):
        self.steps(evaluator)
        report.status = lm.Status.CONVERGED


def at(*points, black_box=0):
    return [(np.array([float(t)]), black_box) for t in points]


def nothing(free):
    return []


def asked(study):
    return {call.x[0]: call for call in study.ask()}


def saved(path):
    return [json.loads(text) for text in path.read_text().splitlines()[1:]]


@pytest.fixture
def study(line, tmp_path):
    """Opens one on a line, whose start is told to be 0."""
    opened = []

    def open_(steps, **settings):
        settings = {"batch": 3, "journal": tmp_path / "run.jsonl", "asynchronous": True} | settings
        opened.append(lm.Study(line(lm.Component(name="f")), Scripted(steps=steps), **settings))
        opened[-1].tell(*opened[-1].ask(), 0)
        return opened[-1]

    yield open_
    for each in opened:
        each.close()


def test_needed_calls_come_first_and_any_whole_group_ends_the_wait(study):
    offers, order = [], []

    def steps(evaluator):
        evaluator.wait_for_any(
            [at(1, 2), at(3, 4)], lambda free: offers.append(free) or at(4, 0, 8, 9)
        )
        order.extend(x[0] for x in evaluator.samples.of(0))
        evaluator.evaluate(at(1, 5))

    run = study(steps)
    assert list(asked(run)) == [1, 2, 3]
    run.tell(asked(run)[3], 3)
    assert (list(asked(run)), offers) == ([1, 2, 4], [])
    run.tell(asked(run)[2], 2)
    calls = asked(run)
    assert (list(calls), offers) == ([1, 4, 8], [1])
    run.tell(calls[8], 8)
    run.tell(calls[4], 4)
    assert (list(asked(run)), order) == ([1, 5], [0, 3, 2, 8, 4])


def test_a_late_value_is_saved_and_leaves_the_result_alone(study, tmp_path):
    run = study(lambda evaluator: evaluator.wait_for_any([at(1)], lambda _: at(2, 3)))
    calls = asked(run)
    run.tell(calls[1], -1)
    assert run.ask() == []
    result = run.result()
    run.tell(calls[2], -100)
    run.tell(calls[3], RuntimeError("too late"))
    assert (run.ask(), run.result()) == ([], result)
    assert (result.status, result.fun, result.failures) == ("converged", -1, 0)
    assert [entry["x"] for entry in saved(tmp_path / "run.jsonl")] == [[0], [1], [2], [3]]


def test_a_value_that_arrives_as_the_answer_is_completed_does_not_replace_it(line):
    def steps(evaluator):
        evaluator.wait_for_any([at(1)], lambda _: at(2, 3))

    problem = line(lm.Component(name="f"), lm.Component(name="g"))
    with lm.Study(
        problem, Scripted(steps=steps), batch=3, asynchronous=True, on_error="raise"
    ) as run:
        for call in run.ask():
            run.tell(call, 0)
        calls = asked(run)
        run.tell(calls[1], -1)
        last = asked(run)[1]
        run.tell(calls[2], -100)
        run.tell(calls[3], RuntimeError("too late"))
        assert run.ask() == [last]
        run.tell(last, 5)
        result = run.result()
    assert (result.status, result.fun, result.complete, result.nfev) == ("converged", -1, True, 6)


def test_an_error_ends_the_run_only_if_its_call_is_needed(study):
    def steps(evaluator):
        evaluator.wait_for_any([at(1)], lambda _: at(2, 3))
        evaluator.evaluate(at(3))

    run = study(steps, on_error="raise")
    calls = asked(run)
    run.tell(calls[2], RuntimeError("optional"))
    run.tell(calls[1], 1)
    assert list(asked(run)) == [3]
    run.tell(calls[3], RuntimeError("needed by now"))
    with pytest.raises(lm.BlackBoxError, match="needed by now"):
        run.ask()


def test_a_malformed_optional_value_ends_the_run(line):
    def steps(evaluator):
        evaluator.wait_for_any([at(1)], lambda _: at(2))

    def cost(x):
        assert x[0] != 1 or released.wait(60)
        return "text" if x[0] == 2 else 0

    released = threading.Event()
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(lm.BlackBoxError, match="one real number"):
            line(cost).solve(Scripted(steps=steps), executor=pool, asynchronous=True)
        released.set()


@pytest.mark.parametrize("budget", range(3, 30, 2))
@pytest.mark.parametrize("keep", [1, 2])
def test_the_budget_counts_calls_in_flight_and_leaves_the_best_point_whole(line, budget, keep):
    def steps(evaluator):
        for t in range(1, 100):
            spare = [request for i in range(3) for request in at(t + 0.5, t + 0.7, black_box=i)]
            groups = [at(t, t + 0.1, black_box=i) for i in range(3)]
            evaluator.wait_for_any(groups[: 1 + t % 3], lambda _, spare=spare: spare)

    problem, rng, seen = (
        line(*[lm.Component(name=n) for n in "fgh"], keep=keep),
        random.Random(budget),
        set(),
    )
    with lm.Study(problem, Scripted(steps=steps), batch=5, budget=budget, asynchronous=True) as run:
        while calls := run.ask():
            seen.update(calls)
            call = rng.choice(calls)
            run.tell(call, -call.x[0])
        result = run.result()
    assert (result.status, result.complete) == ("budget", True)
    assert result.nfev <= len(seen) <= budget


def test_a_hung_call_holds_up_no_other_group_and_is_cancelled(
    line, tmp_path, is_running, wait_until
):
    mark = tmp_path / "pid"

    def cost(x):
        if x[0] == 1:
            mark.with_suffix(".new").write_text(str(os.getpid()))
            mark.with_suffix(".new").replace(mark)
            threading.Event().wait()
        return -x[0]

    def steps(evaluator):
        for t in range(2, 7):
            evaluator.wait_for_any([at(1), at(t)], nothing)
        wait_until(mark.exists)

    result = line(cost).solve(Scripted(steps=steps), workers=2, asynchronous=True)
    assert (result.status, result.fun, result.nfev, result.failures) == ("converged", -6, 7, 0)
    assert not is_running(mark.read_text())


def test_a_timeout_ends_a_hung_call(line, script):
    program = lm.Command(argv=script("import threading; threading.Event().wait()"), timeout=0.2)
    solver = Scripted(steps=lambda evaluator: evaluator.evaluate(at(1)))
    result = line(lambda x: -x[0], program).solve(
        solver, workers=2, asynchronous=True, on_error="skip"
    )
    assert (result.fun, result.failures) == (-1, 2)


@pytest.mark.parametrize("ending", ["interrupted", "time_limit"])
def test_an_early_end_keeps_the_values_that_arrive(line, tmp_path, ending):
    released, begun = threading.Event(), threading.Event()

    def cost(x):
        if x[0] == 1:
            begun.set()
            assert released.wait(60)
        return -x[0] if x[0] < 2 else 1

    def steps(evaluator):
        evaluator.wait_for_any([at(1), at(2)], nothing)
        assert begun.wait(60)
        released.set()
        if ending == "time_limit":  # under which a needed call is awaited
            raise Stop(lm.Status.TIME_LIMIT)
        pool.shutdown()
        raise KeyboardInterrupt

    path = tmp_path / "run.jsonl"
    with ThreadPoolExecutor(2) as pool:
        result = line(cost).solve(
            Scripted(steps=steps), executor=pool, asynchronous=True, journal=path
        )
    assert (result.status, result.fun, result.nfev, len(saved(path))) == (ending, -1, 3, 3)


def test_a_lost_worker_fails_only_its_own_call(line):
    def steps(evaluator):
        evaluator.wait_for_any([at(1, 2, 3, 4, 5)], nothing)

    problem = line(lambda x: os._exit(1) if x[0] == 2 else -x[0])
    result = problem.solve(Scripted(steps=steps), workers=2, asynchronous=True, on_error="skip")
    assert (result.fun, result.nfev, result.failures) == (-5, 6, 1)


def test_one_worker_makes_the_default_run_and_an_outside_solver_refuses(line):
    problem = line(lambda x: (x[0] - 1) ** 2)
    plain, result = problem.solve(), problem.solve(asynchronous=True)
    assert plain == result.model_copy(update={"elapsed": plain.elapsed})
    for solver in "nelder-mead", "split:cobyqa":
        with pytest.raises(lm.SolverUnavailableError, match="cannot run asynchronously"):
            problem.solve(solver, workers=2, asynchronous=True)


@pytest.mark.parametrize("keep", ["all", "auto"])
def test_a_fit_runs_asynchronously(keep):
    t = np.linspace(0, 1, 20)
    y = 2 * np.exp(-t) + 1e-4 * np.random.default_rng(0).normal(size=20)
    with ThreadPoolExecutor(4) as pool:
        settings = {"keep": keep, "executor": pool, "asynchronous": True}
        result = lm.fit(lambda t, a, k: a * np.exp(k * t), t, y, start={"a": 1, "k": 0}, **settings)
    assert result.success
    assert result.x == pytest.approx([2, -1], abs=1e-3)


KILLABLE = """
    import os, signal
    import lovomodel as lm

    def cost(x, shift):
        with open("calls.log", "a") as file:
            file.write(f"{shift} {x.tolist()}\\n")
        with open("calls.log") as file:
            if fatal_call and len(file.readlines()) >= fatal_call:
                os.kill(main, signal.SIGKILL)
        return 10 * (x[1] - x[0] ** 2) ** 2 + (shift - x[0]) ** 2 - shift

    def solve():
        problem = lm.Problem(
            variables=[lm.Variable(name="x", start=[-1.2, 1])],
            components=[lm.Component(function=cost, args=[shift]) for shift in (0.5, 1, 1.5)],
        )
        return problem.solve(journal="run.jsonl", workers=3, asynchronous=True)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="it needs fork and SIGKILL")
@pytest.mark.parametrize("seed", range(2))
def test_after_kills_only_the_calls_in_flight_are_paid_again(after_kills, tmp_path, seed):
    kills = sorted(random.Random(seed).sample(range(2, 60, 5), 3))
    done = after_kills(KILLABLE, kills)
    result = lm.Result.model_validate_json(done.stdout)
    assert (result.success, result.fun) == (True, pytest.approx(-1.5))
    assert "saved calls" in result.message
    assert "left the path" not in result.message + done.stderr
    calls = [(entry["component"], *entry["x"]) for entry in saved(tmp_path / "run.jsonl")]
    assert len(calls) == len(set(calls))
    # Three may be in flight at each kill, and at the end.
    assert len((tmp_path / "calls.log").read_text().splitlines()) - len(calls) <= 3 * 4


def test_a_study_with_optional_calls_is_followed_again_to_its_end(line, tmp_path):
    def steps(evaluator):
        for _ in range(6):
            t = sum(x[0] for x in evaluator.samples.of(0)[-2:]) / 2 + 1  # it depends on the order
            spare = at(*(t + k / 7 for k in range(1, 9)))
            evaluator.wait_for_any([at(t, t + 0.01), at(t + 0.02)], lambda _, spare=spare: spare)

    def opened(journal):
        problem, solver = line(lm.Component(name="f")), Scripted(steps=steps)
        return lm.Study(problem, solver, batch=5, asynchronous=True, journal=journal)

    rng, path, untold = random.Random(0), tmp_path / "run.jsonl", set()
    with opened(None) as whole:
        while calls := whole.ask():
            told = rng.sample(calls, min(len(calls), rng.randint(1, 3)))
            untold = set(calls) - set(told)
            with opened(path) as run:
                assert run.ask() == calls
            for call in told:
                whole.tell(call, -call.x[0])
                with opened(path) as run:
                    run.tell(call, -call.x[0])
    with opened(path) as run:
        assert run.ask() == []
    assert untold
    for call in untold:
        with opened(path) as run:
            run.tell(call, -1000)
    with opened(path) as run:
        assert (run.ask(), run.result().fun) == ([], whole.result().fun)
