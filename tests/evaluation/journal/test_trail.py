"""A run that leaves the path of its journal learns from the saved calls."""

import json
import os
import subprocess
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import rosen

import lovomodel as lm
from lovomodel._cli import main
from lovomodel.benchmarks import suite

LEFT = "left the path in its journal"
START = [-1.2, 1, -1.2, 1]


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


class Rig:
    """Rosenbrock's valley, which is 0 at ones, and with `rival` a bowl above it."""

    def __init__(self, start=START, rival=False, **variable):
        self.paid = []
        components = {"valley": lambda x: self.pay("valley", x, rosen(x))}
        if rival:
            components["bowl"] = lambda x: self.pay("bowl", x, 1 + np.cosh(x - 2).sum())
        variables = [lm.Variable(name="x", start=start, **variable)]
        self.problem = lm.Problem(variables=variables, components=components)

    def pay(self, name, x, value):
        assert (name, *x) not in self.paid, "a call was paid for twice"
        self.paid.append((name, *x))
        return value

    def solve(self, solver="lowder", workers=1, **settings):
        with ThreadPoolExecutor(workers) as executor:
            return self.problem.solve(solver, executor=executor, workers=workers, **settings)


def lines(journal):
    return journal.read_bytes().splitlines(keepends=True)


def cut(journal, calls):
    """As a kill after so many calls leaves it."""
    journal.write_bytes(b"".join(lines(journal)[: 1 + calls]))


def as_released(journal, version=2):
    """As an earlier release would have saved these calls."""
    header, *calls = map(json.loads, lines(journal))
    calls = [{k: v for k, v in c.items() if k not in ("run", "stage", "number")} for c in calls]
    records = [header | {"format_version": version}, *calls]
    journal.write_text("".join(json.dumps(record) + "\n" for record in records))


def same(first, second):
    return first == second.model_copy(update={"elapsed": first.elapsed, "busy": first.busy})


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.parametrize(("before", "after"), [(1, 4), (4, 1)])
def test_other_workers_cost_under_seven_tenths_of_a_cold_run(journal, before, after, is_released):
    rig, cold = Rig(), {workers: Rig().solve(workers=workers).nfev for workers in (before, after)}
    saved = rig.solve(workers=before, budget=int(0.85 * cold[before]), journal=journal).nfev
    if is_released:
        as_released(journal)
    written = journal.read_bytes()
    result = rig.solve(workers=after, journal=journal)
    assert result.success
    assert result.x == pytest.approx(1, abs=1e-4)
    assert result.nfev == result.calls["valley"] == len(rig.paid) <= saved + 0.7 * cold[after]
    assert LEFT in result.message
    assert journal.read_bytes().startswith(written)
    for step in result.history:
        assert step.fun in [rosen(np.array(x)) for _, *x in rig.paid[: step.nfev + 4]]
    assert same(result, rig.solve(workers=after, journal=journal))


KERNEL = """
    import sys
    from scipy.optimize import rosen
    import lovomodel as lm

    variables = [lm.Variable(name="x", start=[-1.2, 1, -1.2, 1])]
    problem = lm.Problem(variables=variables, components={"valley": rosen})
    problem.solve(budget=int(sys.argv[1]), journal=sys.argv[2])
"""


def test_another_blas_kernel_costs_under_seven_tenths_of_a_cold_run(journal, script):
    cold = Rig().solve().nfev
    environment = os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}
    subprocess.run([*script(KERNEL), str(int(0.85 * cold)), journal], env=environment, check=True)
    rig = Rig()
    assert rig.solve(journal=journal).fun < 1e-8
    assert len(rig.paid) <= 0.7 * cold


def test_a_stage_that_is_killed_and_resumed_gives_its_unbroken_result(journal):
    rig = Rig([1.2, -1, 1.2, -1], rival=True)  # far from the local minimum, which has x[0] < 0
    for workers, budget in (4, 60), (1, 110):
        rig.solve(workers=workers, budget=budget, journal=journal)
    whole = rig.solve(workers=3, journal=journal)
    assert whole.fun < 1e-8
    assert whole.nfev == len(rig.paid)
    written = journal.read_bytes()
    for saved in 112, 140, whole.nfev - 1:
        cut(journal, saved)
        rig.paid.clear()
        assert same(whole, rig.solve(workers=3, journal=journal))
        assert len(rig.paid) == whole.nfev - saved
    assert len(lines(journal)) == written.count(b"\n")


@pytest.mark.parametrize("is_released", [False, True])
def test_the_budget_holds_over_all_resumes(journal, is_released):
    rig = Rig(rival=True)
    rig.solve(budget=40, journal=journal)
    if is_released:
        as_released(journal)
    for workers in 4, 2, 1, 3:
        rig.solve(workers=workers, budget=90, journal=journal)
        cut(journal, kept := len(rig.paid) - 10)
        del rig.paid[:]
        rig.paid += [(c["component"], *c["x"]) for c in map(json.loads, lines(journal)[1:])]
        assert len(rig.paid) == kept <= 80
    for workers in 2, 5:
        result = rig.solve(workers=workers, budget=90, journal=journal)
        assert (result.status, result.complete) == ("budget", True)
        assert result.nfev == len(rig.paid) <= 90
        assert result.fun == lm.read_journal(journal).fun


def test_the_calls_that_ended_a_short_run_do_not_turn_a_longer_one_aside(journal):
    rig = Rig(rival=True)
    for budget in 30, 50, 70:
        result = rig.solve(budget=budget, journal=journal)
    assert len(rig.paid) > result.nfev
    assert same(result, Rig(rival=True).solve(budget=70))


def test_deleted_lines_are_made_again_on_the_same_path(journal):
    rig = Rig()
    whole = rig.solve(budget=60, journal=journal)
    journal.write_bytes(b"".join(x for i, x in enumerate(lines(journal)) if i not in (1, 20, 21)))
    deleted = [rig.paid[i] for i in (0, 19, 20)]
    rig.paid.clear()
    assert same(whole, rig.solve(budget=60, journal=journal))
    assert rig.paid == deleted
    assert LEFT in rig.solve(workers=4, budget=60, journal=journal).message
    assert rig.paid == deleted


@pytest.mark.parametrize("other", [{"solver": "cobyqa"}, {"seed": 1}, {"start": [0, 0, 0, 0]}])
def test_runs_that_share_a_journal_have_their_own_budgets_and_results(journal, other):
    rig = Rig()
    first = rig.solve(budget=30, journal=journal)
    second = rig.solve(workers=2, budget=30, journal=journal, **other)
    assert (second.nfev, len(rig.paid)) == (30, 60)
    assert second.history[0].fun == first.fun > second.fun
    assert "30 calls saved by then (nfev counts 0 of them)" in second.message
    assert same(first, rig.solve(budget=30, journal=journal))
    assert same(second, rig.solve(workers=2, budget=30, journal=journal, **other))


@pytest.mark.parametrize("solver", ["nelder-mead", "split:bobyqa", "nomad"])
def test_an_outside_solver_goes_on_from_the_best_saved_point(journal, solver):
    rig = Rig([-1.2, 1])
    rig.solve(budget=40, journal=journal)
    as_released(journal)
    best = lm.read_journal(journal).fun
    result = rig.solve(solver, budget=70, journal=journal)
    assert result.fun < best
    assert result.nfev == len(rig.paid) <= 70
    assert LEFT in result.message


def test_workers_get_the_very_points_that_are_saved_under_log(journal):
    def echo(x):
        return [rosen(x), 1e6 + zlib.crc32(x.tobytes())]

    problem = lm.Problem(
        variables=[lm.Variable(name="x", start=[0.3, 2.7, 0.1], log=True)],
        components=[lm.ComponentVector(function=echo, size=2)],
    )
    problem.solve("nelder-mead", budget=60, journal=journal)
    solver = lm.Lowder(explore=False)
    assert LEFT in problem.solve(solver, budget=60, workers=2, journal=journal).message
    for call in map(json.loads, lines(journal)[1:]):
        assert call["output"] == echo(np.array(call["x"]))


def test_saved_failures_stay_in_the_counts(journal):
    def fragile(x):
        return rosen(x) + 0 / int(zlib.crc32(x.tobytes()) % 8 > 0)

    problem = lm.Problem(variables=[lm.Variable(name="x", start=START)], components=[fragile])
    problem.solve(budget=60, on_error="skip", journal=journal)
    as_released(journal)
    result = problem.solve("nelder-mead", budget=70, on_error="skip", journal=journal)
    assert result.failures == journal.read_text().count('"error"') > 0
    assert "ZeroDivisionError" in result.message


@pytest.mark.parametrize("keep", [27, "auto"])
def test_a_fit_goes_on_from_the_calls_of_other_workers(journal, keep):
    t, paid = np.linspace(0, 3, 30), []
    y = 2 * np.exp(-1.3 * t) + 0.5 + 0.01 * np.random.default_rng(0).standard_normal(30)
    y[4::10] += 3

    def fit(**settings):
        def model(t, a, b, c):
            paid.append((a, b, c))
            return a * np.exp(-b * t) + c

        paid.clear()
        return lm.fit(model, t, y, start={"a": 9, "b": 5, "c": -2}, keep=keep, **settings)

    cold = fit(journal=journal)
    cut(journal, saved := int(0.85 * cold.nfev))
    as_released(journal)
    journal.write_bytes(b"".join(x for i, x in enumerate(lines(journal)) if i != 3))
    result = fit(journal=journal)
    assert LEFT in result.message
    assert result.success
    assert result.dropped == [4, 14, 24]
    assert result.x == pytest.approx(cold.x, rel=1e-4)
    assert result.nfev - (saved - 1) <= 0.7 * cold.nfev
    assert fit(journal=journal).message == result.message


def tell_some(journal, told, most, rival=False, **settings):
    """Open a study, and tell it so many values. Returns what still waits, and its result."""
    rig = Rig([-1.2, 1], rival)
    functions = {component.name: component.function for component in rig.problem.components}
    with lm.Study(rig.problem, journal=journal, **settings) as study:
        for _ in range(most):
            for call in study.ask()[:1]:
                assert call.id not in told
                told[call.id] = functions[call.component](call.x)
                study.tell(call, told[call.id])
        return study.ask(), study.result()


@pytest.mark.parametrize("change", [{"batch": 4}, {"start": [0, 0]}, {"solver": "cobyqa"}])
def test_a_studys_budget_counts_every_call_told(journal, change):
    told = {}
    tell_some(journal, told, 45, budget=60)
    waiting, result = tell_some(journal, told, 0, budget=60, **change)
    assert waiting
    assert (result.nfev, result.fun) == (45, min(told.values()))
    waiting, result = tell_some(journal, told, 60, budget=60, **change)
    assert (waiting, result.nfev, result.fun) == ([], len(told), min(told.values()))
    assert len(told) <= 60


def test_a_study_that_is_extended_counts_the_calls_that_ended_it(journal):
    told = {}
    for budget in 30, 45, 60:
        waiting, result = tell_some(journal, told, budget, rival=True, budget=budget)
        assert (waiting, result.nfev) == ([], len(told))
        assert len(told) <= budget


def test_calls_under_way_are_awaited_before_a_new_path_is_taken(journal):
    told = {}
    waiting = []
    while len(waiting) < 3 or len(told) < 20:
        waiting, _ = tell_some(journal, told, 1, batch=4)
    while waiting:
        assert tell_some(journal, told, 0, batch=2)[0] == waiting[:2]
        tell_some(journal, told, 1, batch=2)
        assert waiting.pop(0).id in told
    assert tell_some(journal, told, 0, batch=2)[1].nfev == len(told)


def test_the_commands_ask_for_what_one_open_study_would(journal, capfd):
    file, twin, told = journal.with_name("lab.toml"), journal.with_name("twin.jsonl"), {}
    file.write_text(
        '[[variables]]\nname = "x"\nstart = [-1.2, 1]\n[[components]]\nname = "valley"\n'
        '[solve]\njournal = "run.jsonl"\nbudget = 45\nworkers = 3\n'
    )
    tell_some(journal, told, 25, solver="nelder-mead")
    journal.with_name("run.jsonl.asked").unlink()
    twin.write_bytes(journal.read_bytes())
    with lm.Study(Rig([-1.2, 1]).problem, journal=twin, budget=45, batch=3) as study:
        while calls := study.ask():
            assert main(["ask", str(file)]) == 0
            out, err = capfd.readouterr()
            assert [line.split()[0] for line in out.splitlines()] == [call.id for call in calls]
            assert ("left the path" in err) == (len(lines(journal)) == 26)
            study.tell(call := calls[-1], value := rosen(call.x))
            assert main(["tell", str(file), call.id, repr(float(value))]) == 0
    assert journal.read_bytes() == twin.read_bytes()
    assert len(lines(journal)) == 1 + 45


def test_choose_keep_does_not_repeat_the_restarts_of_a_value_that_it_has_ruled_out(journal):
    for case in suite("trim", 1)[6:8]:
        journal.unlink(missing_ok=True)
        cold = lm.choose_keep(case.problem, journal=journal)
        cut(journal, saved := int(0.85 * cold.nfev))
        as_released(journal)
        journal.write_bytes(b"".join(x for i, x in enumerate(lines(journal)) if i != 3))
        resumed = lm.choose_keep(case.problem, journal=journal)
        assert (resumed.keep, resumed.result.success) == (cold.keep, True)
        assert len({row.keep for row in resumed.rows}) == len(resumed.rows)
        assert resumed.nfev - (saved - 1) <= 0.5 * cold.nfev


@pytest.mark.parametrize("noise", [0.05, "auto"])
def test_a_noisy_run_that_is_extended_sharpens_its_estimate_with_every_call(journal, noise):
    def noisy(x):
        return x @ x + 0.05 * np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()

    variables = [lm.Variable(name="x", start=[1, 2], lower=-5, upper=5)]
    problem, solver = lm.Problem(variables=variables, components=[noisy]), lm.Lowder(noise=noise)
    short, long = (problem.solve(solver, budget=budget, journal=journal) for budget in (80, 240))
    assert long.nfev == len(lines(journal)) - 1 <= 240
    assert long.fun_error < short.fun_error
    assert long.x @ long.x < 0.05
    assert same(long, problem.solve(solver, budget=240, journal=journal))
