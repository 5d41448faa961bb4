import json
import math
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares

import lovomodel as lm
from lovomodel.benchmarks import suite

RELEASED = Path(__file__).parents[1] / "released" / "format-1"
CENTRES, FLOORS = np.array([[1.0, 2.0], [3.0, 0.5], [0.5, 0.7]]), [1.0, 0.25, 2.0]


class Rig:
    """Three bowls that note each call."""

    def __init__(self, sign=1):
        self.paid, self.sign = [], sign

    def bowl(self, x, index):
        self.paid.append((index, *x))
        return self.sign * (np.cosh(x - CENTRES[index]).sum() - 2 + FLOORS[index])

    def problem(self, constraints=(), keep=1, **variable):
        return lm.Problem(
            variables=[lm.Variable(name="x", **{"start": [2, 2], **variable})],
            components=[lm.Component(function=self.bowl, args=[index]) for index in range(3)],
            constraints=constraints,
            keep=keep,
            maximize=self.sign < 0,
        )


@pytest.fixture
def old(tmp_path):
    return tmp_path / "old.jsonl"


def halve(journal):
    header, *calls = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join([header, *calls[: len(calls) // 2]]))


def single(function, start, **bounds):
    variables = [lm.Variable(name="x", start=start, **bounds)]
    return lm.Problem(variables=variables, components=[lm.Component(name="f", function=function)])


def test_half_a_run_saves_three_tenths_of_the_calls_on_mix(tmp_path):
    cases = [case for case in suite("mix") if len(case.problem.variables[0].start) < 6][:4]
    calls = np.zeros(2)
    for case in cases:
        case.problem.solve(journal=(journal := tmp_path / case.name))
        halve(journal)
        start = np.add(case.problem.variables[0].start, 0.1)
        cold, warm = (case.problem.solve(start=start, known=known) for known in (None, journal))
        calls += cold.nfev, warm.nfev
        assert warm.success
        assert warm.fun == pytest.approx(case.best, abs=1e-8)
    assert calls[1] <= 0.7 * calls[0]


@pytest.mark.parametrize("solver", ["lowder", "lowder-linear", "cobyqa", "split:bobyqa"])
@pytest.mark.parametrize(("sign", "log"), [(1, False), (-1, True)])
def test_known_calls_are_neither_paid_nor_counted(old, solver, sign, log):
    rig = Rig(sign)
    first = rig.problem(lower=0.01, log=log).solve(budget=40, journal=old)
    before, saved = set(rig.paid), old.read_bytes()
    rig.paid.clear()
    result = rig.problem(start=[0.03, 1.9], lower=0.01, log=log).solve(solver, known=old)
    assert len(rig.paid) == result.nfev == sum(result.calls.values())
    assert not before & set(rig.paid)
    assert (result.history[0].nfev, result.history[0].fun) == (0, first.fun)
    assert result.fun == pytest.approx(sign * 0.25)
    assert old.read_bytes() == saved


@pytest.mark.parametrize("keep", [1, 2])
@pytest.mark.parametrize("log", [False, True])
def test_the_least_budget_returns_the_very_point_that_was_best(old, keep, log):
    rig = Rig()
    first = rig.problem(keep=keep).solve(budget=45, journal=old)
    for start in [0.013, 7.7], [31, 0.11]:
        result = rig.problem(keep=keep, start=start, log=log).solve(known=old, budget=3)
        assert (result.x.tolist(), result.fun) == (first.x.tolist(), first.fun)
        assert (result.complete, result.nfev) == (True, 3)


@pytest.mark.parametrize("solver", ["lowder", "cobyqa"])
@pytest.mark.parametrize(
    ("changes", "is_inside"),
    [
        ({"upper": [2.5, 9]}, lambda x: x[0] <= 2.5),
        ({"lower": [-9, 2], "upper": [9, 2]}, lambda x: x[1] == 2),
        (
            {"constraints": [lm.Ball(center=[2, 2], radius=1)]},
            lambda x: math.dist(x, [2, 2]) <= 1 + 1e-9,
        ),
    ],
)
def test_points_outside_todays_set_are_never_returned(old, solver, changes, is_inside):
    rig = Rig()
    rig.problem().solve(journal=old)
    cold = rig.problem(**changes).solve()
    rig.paid.clear()
    seen = []
    warm = rig.problem(**changes).solve(solver, known=old, callback=seen.append)
    points = [warm.x, *(c.variables["x"] for c in warm.components), *(s.x for s in seen)]
    assert all(map(is_inside, points + [call[1:] for call in rig.paid]))
    assert warm.fun == pytest.approx(cold.fun, abs=1e-6)


def test_a_call_outside_only_in_what_it_ignores_is_still_of_use(old):
    def declare(**spare):
        return lm.Problem(
            variables=[lm.Variable(name="a", start=0), lm.Variable(name="spare", **spare)],
            components=[lm.Component(function=lambda a: math.cosh(a - 2), inputs=["a"])],
        )

    first = declare(start=0).solve(journal=old)
    result = declare(lower=5, upper=6).solve(known=old, budget=1)
    assert result.variables == {"a": first.variables["a"], "spare": 5.5}


def test_several_journals_of_other_solvers_add_up(tmp_path):
    problem = Rig().problem()
    runs = [
        problem.solve(solver, start=start, journal=tmp_path / f"{solver}.jsonl", budget=90)
        for solver, start in [("nelder-mead", [3, 0]), ("cobyqa", [1, 2.5])]
    ]
    (tmp_path / "empty.jsonl").touch()
    result = problem.solve(known=tmp_path.glob("*.jsonl"), budget=3)
    best = np.min([[c.best for c in run.components] for run in [*runs, problem.solve(budget=3)]], 0)
    assert [component.best for component in result.components] == best.tolist()
    assert problem.solve(known=sorted(tmp_path.glob("*.jsonl"))).fun == pytest.approx(0.25)


def test_a_run_with_known_calls_resumes_from_its_own_journal(old, tmp_path):
    rig, new = Rig(), tmp_path / "new.jsonl"
    rig.problem().solve(budget=30, journal=old)
    problem = rig.problem(start=[2.1, 2])
    whole = problem.solve(known=old, journal=new)
    assert lm.read_journal(new).nfev == whole.nfev
    halve(new)
    rig.paid.clear()
    resumed = problem.solve(known=old, journal=new)
    assert (resumed.history, resumed.nfev) == (whole.history, whole.nfev)
    assert len(rig.paid) == whole.nfev - whole.nfev // 2
    with lm.Study(problem, known=old, journal=new) as study:
        assert (study.ask(), study.result().history) == ([], whole.history)


def test_an_empty_journal_changes_no_call(old):
    old.touch()
    plain, warm = Rig(), Rig()
    plain.problem().solve()
    warm.problem().solve(known=old)
    assert warm.paid == plain.paid


def test_a_known_error_is_a_failure_only_under_skip(old):
    paid = []

    def fragile(x):
        paid.append(x[0])
        return (x[0] - 1) ** 2 + 0 / int(x[0] != 0)

    problem = single(fragile, 0)
    problem.solve(on_error="skip", journal=old)
    paid.clear()
    result = problem.solve(on_error="skip", known=old)
    assert (result.failures, result.success, 0 in paid) == (0, True, False)
    with pytest.raises(lm.BlackBoxError, match="ZeroDivisionError"):
        problem.solve(known=old)


def test_a_version_1_journal_is_learnt_from():
    header = json.loads((RELEASED / "result.jsonl").read_text().partition("\n")[0])
    kinds = {"scalar": lm.Component, "vector": lm.ComponentVector, "residuals": lm.Residuals}
    problem = lm.Problem(
        variables=[
            lm.Variable(name=v["name"], start=np.zeros(v["shape"])) for v in header["variables"]
        ],
        components=[
            kinds[c["kind"]](name=c["name"], **{} if c["kind"] == "scalar" else {"size": c["size"]})
            for c in header["components"]
        ],
    )
    assert header["format_version"] == 1
    with lm.Study(problem, known=RELEASED / "result.jsonl") as study:
        best = lm.read_journal(RELEASED / "result.jsonl", keep=1)
        assert (study.result().fun, study.result().nfev) == (best.fun, 0)


def test_journals_that_cannot_be_used_are_refused_before_any_call(old, tmp_path):
    single(lambda x: x[0] ** 2, 1).solve(budget=5, journal=old)
    Rig(-1).problem().solve(budget=5, journal=tmp_path / "maximised")
    rig, new = Rig(), tmp_path / "new.jsonl"
    for known, error, message in [
        (old, lm.JournalError, "another problem"),
        (tmp_path / "maximised", lm.JournalError, "maximize=True"),
        (tmp_path / "missing", lm.JournalError, "no journal file"),
        (__file__, lm.JournalError, "not a lovomodel journal"),
        ([old, new], lm.UsageError, "run's own journal"),
        (3, lm.UsageError, "path of a journal"),
    ]:
        with pytest.raises(error, match=message):
            rig.problem().solve(known=known, journal=new)
    assert not rig.paid
    assert not new.exists()


@pytest.mark.parametrize("keep", [17, 20])
def test_a_fit_goes_on_from_known_residuals(old, keep):
    t = np.linspace(0, 3, 20)
    y = 2 * np.exp(-1.3 * t) + 0.5 + 0.01 * np.random.default_rng(0).standard_normal(20)
    y[::7] += 0 if keep == 20 else 3

    def residuals(x):
        return x[0] * np.exp(-x[1] * t) + x[2] - y

    variables = [lm.Variable(name="x", start=[1, 1, 1])]
    components = [lm.Residuals(function=residuals, size=20)]
    problem = lm.Problem(variables=variables, components=components, keep=keep)
    problem.solve(journal=old)
    cold, warm = (problem.solve(start=[1.05, 1, 0.95], known=known) for known in (None, old))
    kept = np.arange(20) % 7 > (-1 if keep == 20 else 0)
    exact = least_squares(lambda x: residuals(x)[kept], [2, 1, 0], xtol=1e-14, ftol=1e-14)
    assert warm.success
    assert warm.x == pytest.approx(exact.x, rel=1e-5)
    assert warm.nfev <= 0.6 * cold.nfev


@pytest.mark.parametrize("kind", ["race", "sum", "fit"])
def test_a_new_start_in_a_better_basin_is_not_passed_over(old, kind):
    def residuals(x):
        return np.array([x[0] ** 2 - 400, (x[0] - 20) / 10, *(x[1:] - 1), 1])

    components, keep = {
        "race": ([lambda x: residuals(x) @ residuals(x)], 1),
        "sum": ([lm.ComponentVector(function=lambda x: residuals(x) ** 2, size=5)], 5),
        "fit": ([lm.Residuals(function=residuals, size=5)], 5),
    }[kind]
    variables = [lm.Variable(name="x", start=[-22, 0, 0], scale=1)]
    problem = lm.Problem(variables=variables, components=components, keep=keep)
    assert problem.solve(journal=old).fun > 16
    assert problem.solve(start=[22, 0, 0], known=old).fun == pytest.approx(1)


def test_known_points_in_bad_units_do_not_mislead(old):
    units = np.array([1e-4, 1e3, 1])
    problem = lm.Problem(
        variables=[lm.Variable(name="x", start=[0, 0, 0])],
        components=[
            lambda x: np.sum((x / units - 0.1) ** 2) + 1,
            lambda x: np.sum(np.hypot(1, x / units - [1, 2, -1])) - 3,
        ],
    )
    problem.solve("lowder-linear", budget=40, journal=old)
    result = problem.solve(known=old)
    assert result.success
    assert result.x == pytest.approx(units * [1, 2, -1], rel=1e-4)


def test_a_run_that_began_at_the_answer_converges_again(old):
    problem = single(lambda x: np.cosh(x - 1).sum(), [1.000001, 0.999999], scale=1)
    assert problem.solve(journal=old).success
    assert problem.solve(known=old).success


def test_known_calls_sharpen_an_estimate_under_noise(old):
    def noisy(x):
        return x @ x + 0.05 * np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()

    problem, solver = single(noisy, [1, 2], lower=-5, upper=5), lm.Lowder(noise=0.05)
    problem.solve(solver, budget=200, journal=old)
    cold, warm = (problem.solve(solver, budget=40, seed=1, known=known) for known in (None, old))
    assert warm.fun_error < 0.7 * cold.fun_error
