"""Benchmarks of problems with limits, by a scripted solver whose right record is known."""

import math

import numpy as np
import pytest

import lovomodel as lm
from lovomodel._solving.solver import Capabilities, Solver
from lovomodel.benchmarks import Case, Runs, run, suite
from lovomodel.benchmarks._rewriting import rewrite

KINDS = ["zeros", "ones", "offset", "loose"]


class Script(Solver):
    name = "script"
    capabilities = Capabilities(summary="A fixed list of points", limits=True)
    points: tuple[float, ...] = ()

    def _run(self, evaluator, seed, report):
        for x in self.points:
            evaluator.values(np.array([x]))
        report.status = lm.Status.STALLED


def floor(least=200, tolerance=1e-6, **fields):
    """The value is x, and x must be at least `least`."""
    limits = {"height": lm.Limit(lower=least, tolerance=tolerance)}
    function = lambda x: {"cost": x[0], "height": x[0] if x[0] > 0 else math.nan}  # noqa: E731
    return lm.Component(function=function, objective="cost", limits=limits, **fields)


def line(*components, start=4, **fields):
    variables = [lm.Variable(name="x", start=start)]
    return lm.Problem(variables=variables, components=components, **fields)


def test_only_feasible_points_count():
    (record,) = run(line(floor()), Script(points=[300, -1, 200 - 2e-6, 200 - 5e-7]))
    assert record.history == ((2, 300), (5, 200 - 5e-7))
    assert (record.nfev, record.status) == (5, "stalled")


@pytest.mark.parametrize("start", [-1, 4, 201, 1e9])
def test_solved_is_relative_to_the_best_value_wherever_the_start_is(start):
    case = Case(line(floor(), start=start), best=200)
    solvers = {"near": Script(points=[250, 200.0019]), "far": Script(points=[200.0021, 199])}
    runs = run([case], solvers | {"quick": Script(points=[200])})
    assert runs.data_profile([100]) == {"near": [100], "far": [0], "quick": [100]}
    assert runs.call_ratio("near", "quick") == pytest.approx(3 / 2)
    assert [row.split()[3] for row in runs.table().splitlines()[-3:]] == ["1", "0", "1"]


def test_stop_at_waits_for_a_feasible_point():
    case = Case(line(floor()), best=200)
    (record,) = run([case], Script(points=[100, 200, 300, 400]), stop_at=1e-5)
    assert (record.status, record.nfev) == ("stopped", 3)


def test_a_run_that_finds_nothing_feasible_solves_nothing():
    assert run(line(floor()), Script(points=[5])).data_profile([100]).popitem()[1] == [0]


def test_with_all_kept_every_limit_counts():
    problem = line(floor(10), floor(20), keep="all")
    (record,) = run(problem, Script(points=[30, 15, 20]))
    assert record.history == ((4, 60), (8, 40))


def test_a_default_tolerance_on_a_limit_of_zero_follows_the_variation():
    component = lm.Component(
        function=lambda x: {"f": x[0], "h": x[0] - 3},
        objective="f",
        limits={"h": lm.Limit(lower=0, upper=0)},
    )
    (record,) = run(line(component), Script(points=[3 + 1e-5, 3 + 1e-7]))
    assert record.history == ((3, 3 + 1e-7),)


@pytest.mark.parametrize("kind", ["plain", "ones"])
def test_a_maximised_objective_may_have_a_limit(kind):
    seen = []

    class Spy(Script):
        def _run(self, evaluator, seed, report):
            seen.extend(evaluator.values(evaluator.problem.start))

    component = lm.Component(
        function=lambda x: {"f": x[0]}, objective="f", limits={"f": lm.Limit(lower=1, upper=5)}
    )
    (record,) = run(line(component, maximize=True), Spy(), rewrite=kind)
    assert (record.history, seen) == (((1, -4),), [-4])


@pytest.mark.parametrize("kind", KINDS)
def test_a_rewriting_gives_each_limited_output_its_own_unit(kind):
    flat = next(case for case in suite("hsc") if case.name == "hs71").problem._flat()
    moved = rewrite(flat, kind, np.random.default_rng(0))
    (box,) = moved.black_boxes
    outputs = box.function(moved.region.upper)
    g, h = (limit.tolerance / 1e-6 for limit in box.specification.limits)
    # All four variables are at their upper bound, 5.
    assert outputs == pytest.approx({"f": 380, "g": 600 * g, "h": 60 * h}, rel=1e-8)
    assert len({1, round(math.log10(g)), round(math.log10(h))}) == 3


@pytest.mark.parametrize("kind", KINDS)
def test_a_rewriting_keeps_own_bounds_starts_and_what_is_feasible(kind):
    class Ends(Script):
        def _run(self, evaluator, seed, report):
            own = evaluator.problem.alternative(0)
            for x in (own.region.lower, own.region.upper, 2 * own.region.upper - own.start):
                seen.append(evaluator.values(x)[0])

    seen, own = [], {"lower": {"x": 100}, "upper": {"x": 300}, "start": {"x": 250}}
    (record,) = run(line(floor(**own), floor(1e9)), Ends(), rewrite=kind)
    assert seen == pytest.approx([math.inf, 300, math.inf])
    assert record.history == ((1, pytest.approx(250)),)


def test_saved_runs_resume_unless_a_limit_has_moved(tmp_path):
    first = list(run(line(floor()), Script(points=[300]), folder=tmp_path))
    assert list(Runs.load(tmp_path)) == first
    assert list(run(line(floor()), Script(points=[300]), folder=tmp_path)) == first
    with pytest.raises(lm.UsageError, match="another problem"):
        run(line(floor(201)), Script(points=[300]), folder=tmp_path)


@pytest.mark.parametrize("option", [{"noise": 0.1}, {"disguise": True}])
def test_noise_and_disguise_are_refused(option):
    with pytest.raises(lm.UsageError, match=f"'hs6' has .*limits.* without {next(iter(option))}"):
        run("hsc", Script(), **option)
