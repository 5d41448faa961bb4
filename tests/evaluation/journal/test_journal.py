import json
import os
import shutil
import signal
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import lovomodel as lm

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def paid():
    return []


@pytest.fixture
def problem(line, paid):
    def cost(x):
        paid.append(x[0])
        return (x[0] - 4) ** 2 / 3

    return line(cost)


def same(first, second):
    return first == second.model_copy(update={"elapsed": first.elapsed, "busy": first.busy})


KILLABLE = """
    import os, signal, sys
    import lovomodel as lm

    name, workers = sys.argv[1:]

    def cost(x, shift):
        with open(f"{name}.log", "a") as file:
            file.write(".")
            file.flush()
            if file.tell() == fatal_call:
                os.kill(main, signal.SIGKILL)
        return 10 * (x[1] - x[0] ** 2) ** 2 + (shift - x[0]) ** 2 - shift

    def solve():
        problem = lm.Problem(
            variables=[lm.Variable(name="x", start=[-1.2, 1])],
            components=[lm.Component(function=cost, args=[shift]) for shift in (0.5, 1, 1.5)],
        )
        return problem.solve(budget=90, journal=f"{name}.jsonl", workers=int(workers))
"""


@pytest.mark.parametrize("workers", [1, 3])
def test_three_kills_give_the_unbroken_result(after_kills, tmp_path, workers):
    def run(name, *fatal_calls):
        unsteady = {"elapsed", "busy"}
        return after_kills(KILLABLE, fatal_calls, name, str(workers), unsteady=unsteady).stdout

    unbroken = run("whole")
    assert run("broken", 2, 25, 50) == unbroken
    paid_twice = len((tmp_path / "broken.log").read_text()) - json.loads(unbroken)["nfev"]
    assert 0 <= paid_twice <= 3 * workers


FROZEN_WORKER = """
    import os, signal
    import lovomodel as lm

    def freeze(x):
        print(os.getpid(), flush=True)
        os.kill(os.getpid(), signal.SIGSTOP)

    problem = lm.Problem(variables=[lm.Variable(name="t")], components=[freeze])
    problem.solve(workers=2, journal="run.jsonl")
"""


def test_a_worker_that_outlives_its_run_does_not_hold_the_journal(script, line, path):
    with subprocess.Popen(script(FROZEN_WORKER), cwd=path.parent, stdout=subprocess.PIPE) as run:
        worker = int(run.stdout.readline())
        run.kill()
    try:
        assert line(lambda x: 1).solve(budget=1, journal=path).fun == 1
    finally:
        os.kill(worker, signal.SIGKILL)


def test_a_second_run_pays_nothing_and_writes_nothing(problem, sweep, path, paid):
    first = problem.solve(sweep(), journal=path)
    written = path.read_bytes()
    assert same(first, problem.solve(sweep(), journal=str(path)))
    assert (len(paid), path.read_bytes(), written.count(b"\n")) == (11, written, 12)


def test_a_larger_budget_extends_a_finished_run(problem, path, paid):
    problem.solve(budget=4, journal=path)
    extended = problem.solve(budget=40, journal=path)
    assert len(paid) == len(set(paid)) == extended.nfev > 4
    assert same(extended, problem.solve(budget=40))


def test_another_start_keep_and_solver_learn_from_the_saved_calls(sweep, path, paid):
    pair = lm.ComponentVector(function=lambda x: paid.append(x[0]) or [x[0], 1], size=2)
    for start, keep, points in ((0, 1, 3), (2, 2, 5)):
        variable = lm.Variable(name="t", start=start)
        problem = lm.Problem(variables=[variable], components=[pair], keep=keep)
        result = problem.solve(sweep(points=points), journal=path)
    assert (paid, result.nfev, result.fun) == ([0, 1, 2, 3, 4, 5], 2, 1)


def test_a_journal_cut_at_any_byte_resumes(problem, sweep, path, paid):
    whole = problem.solve(sweep(points=1), journal=path)
    written = path.read_bytes()
    for length in range(len(written)):
        path.write_bytes(written[:length])
        paid.clear()
        assert same(whole, problem.solve(sweep(points=1), journal=path))
        assert path.read_bytes() == written
        assert len(paid) <= 2 - max(0, written[:length].count(b"\n") - 1)


def test_zeros_left_by_a_power_cut_are_dropped(problem, sweep, path):
    problem.solve(sweep(), journal=path)
    written = path.read_bytes()
    path.write_bytes(written + b"\0" * 100 + b"3}\n")
    problem.solve(sweep(), journal=path)
    assert path.read_bytes() == written


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"format_version":3', b'"format_version":4', "format 4.*Upgrade"),
        (b'"name":"t"', b'"name":"s"', "variable 's'.* where .* variable 't'"),
        (b'"name":"f0"', b'"name":"g"', "component 'g'"),
        (b'"size":1', b'"size":2', "size 2"),
        (b'"shape":[]', b'"shape":[2]', r"shape \(2,\)"),
        (b'"x":[2.0]', b'"x":[2.0', "damaged at line 4"),
        (b'"x":[2.0]', b'"x":[2.5]', "damaged at line 4"),
        (b'"output":[3.0]', b'"output":[8.0]', "damaged at line 3"),
        (b'"variables"', b"variables", "damaged at line 1"),
        (b"lovomodel-journal", b"notes", "not a lovomodel journal"),
    ],
)
def test_an_unfit_journal_is_refused_and_untouched(problem, sweep, path, paid, old, new, message):
    problem.solve(sweep(), journal=path)
    content = path.read_bytes().replace(old, new, 1) + b'{"torn'
    path.write_bytes(content)
    with pytest.raises(lm.JournalError, match=message):
        problem.solve(sweep(), journal=path)
    assert (path.read_bytes(), len(paid)) == (content, 11)


def test_a_one_line_file_of_the_users_is_not_taken_for_a_torn_header(problem, path):
    path.write_text('{"results": [1, 2]}')
    with pytest.raises(lm.JournalError, match="not a lovomodel journal"):
        problem.solve("cobyqa", journal=path)
    assert path.read_text() == '{"results": [1, 2]}'
    with pytest.raises(lm.JournalError, match="must be a file"):
        problem.solve("cobyqa", journal=path.parent)


def test_a_journal_in_use_is_refused_under_any_name(problem, sweep, path):
    alias = path.with_name("alias.jsonl")
    alias.symlink_to(path)

    def intrude(snapshot):
        before = path.read_bytes()
        with pytest.raises(lm.JournalError, match="in use"):
            problem.solve(sweep(), journal=alias)
        return path.read_bytes() == before

    assert problem.solve(sweep(), journal=path, callback=intrude).status == "stopped"
    assert problem.solve(sweep(), journal=alias).nfev == 11


def test_a_full_disk_ends_the_run_with_the_result_so_far(script, path):
    argv = script("""
        import resource, sys
        import lovomodel as lm

        problem = lm.Problem(
            variables=[lm.Variable(name="x", start=[3, 4])], components=[lambda x: (x**4).sum()]
        )
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
        print(problem.solve(journal=sys.argv[1]).model_dump_json())
    """)
    result = lm.Result.model_validate_json(subprocess.check_output([*argv, path]))
    assert result.status == "failed"
    assert "cannot be written" in result.message
    assert result.fun == pytest.approx((result.x**4).sum())
    assert lm.read_journal(path).nfev == result.nfev - 1 > 3
    assert path.read_bytes().endswith(b"}\n")


def test_a_run_that_fails_by_replayed_calls_names_the_journal(line, sweep, path):
    first = line(lambda x: 1 / 0).solve(sweep(), journal=path, on_error="skip")
    mended = line(lambda x: 1.0).solve(sweep(), journal=path, on_error="skip")
    assert "journal" not in first.message
    assert f"{first.nfev} of the calls were only replayed from {str(path)!r}" in mended.message


def test_a_failed_call_is_replayed_under_skip_and_retried_under_raise(line, sweep, path, paid):
    broken = line(lambda x: paid.append(x[0]) or 1 / (int(x[0]) - 3))
    first = broken.solve(sweep(), journal=path, on_error="skip")
    assert same(first, broken.solve(sweep(), journal=path, on_error="skip"))
    assert len(paid) == 11
    mended = line(lambda x: paid.append(x[0]) or -9)
    assert mended.solve(sweep(), journal=path).x == 3
    assert mended.solve(sweep(), journal=path, on_error="skip").failures == 0
    assert paid[11:] == [3]


@pytest.mark.parametrize("rows", [3, 600])
def test_every_bit_of_an_output_survives_in_strict_json(line, sweep, path, rows):
    output = np.random.default_rng(0).normal(size=(rows, 2))
    output[0], output[1] = (-np.nan, np.inf), (5e-324, -0.0)
    solves = [
        line(lm.Residuals(function=function, size=rows), keep=2).solve(sweep(), journal=path)
        for function in (lambda x: output, lambda x: 1 / 0)
    ]
    assert same(*solves)
    for text in path.read_text().splitlines():
        json.loads(text, parse_constant=pytest.fail)


def test_a_journal_of_long_vectors_is_not_held_in_memory(line, sweep, path):
    long = lm.Residuals(function=lambda x: np.arange(20_000) + x[0], size=20_000)
    problem = line(long, keep=10)
    problem.solve(sweep(points=60), journal=path)
    tracemalloc.start()
    try:
        assert lm.read_journal(path).fun == 285
        assert problem.solve(sweep(points=1), journal=path).fun == 285
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 4


def test_the_saved_sample_still_replays(sweep, path):
    shutil.copy(FIXTURES / "journal-1.jsonl", path)
    never = pytest.fail
    problem = lm.Problem(
        variables=[lm.Variable(name="a", start=0), lm.Variable(name="b", start=[0, 0])],
        components=[
            lm.Component(name="scalar", function=lambda a: never(), inputs=["a"]),
            lm.ComponentVector(name="pair", function=lambda x: never(), size=2),
            lm.Residuals(name="fit", function=lambda x: never(), size=1001),
        ],
        keep=2,
    )
    result = problem.solve(sweep(points=1), journal=path, on_error="skip")
    assert (result.fun, result.x.tolist(), result.nfev, result.failures) == (-4.5, [1, 1, 1], 6, 2)
    assert lm.read_journal(path).fun == -4.5
