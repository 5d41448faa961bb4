"""A journal of named outputs, read under the same declaration and under others."""

import json
import math

import numpy as np
import pytest

import lovomodel as lm


class Beam:
    """At t = 0, 1, ..., 10 the mass rises and the stress falls."""

    def __init__(self, **extra):
        self.extra, self.calls = extra, []

    def __call__(self, x):
        self.calls.append(t := x[0])
        stress = np.array([100 - 10 * t, 50 - t])
        return {"mass": 1 + t, "stress": stress, "sway": (t - 7) ** 2, "mesh": "fine"} | self.extra


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def design(line):
    def build(function, upper=60, objective="mass", maximize=False, **limits):
        limits = limits or {"stress": lm.Limit(upper=upper)}
        beam = lm.Component(name="beam", function=function, objective=objective, limits=limits)
        return line(beam, maximize=maximize)

    return build


@pytest.mark.parametrize("maximize", [False, True])
def test_a_resumed_run_has_every_output_and_makes_no_call(design, sweep, path, maximize):
    extra = {
        "component": "NaN",
        "error": 'a "b",\n é\udc80',
        "gap": math.nan,
        "top": -math.inf,
        "ok": True,
        "none": None,
        "empty": np.zeros((0, 3)),
        "field": np.arange(3000.0).reshape(2, -1),
    }
    first = design(Beam(**extra), maximize=maximize).solve(sweep(), journal=path)
    again = design(beam := Beam(), maximize=maximize).solve(sweep(), journal=path)
    assert beam.calls == []
    assert again.fun == first.fun == lm.read_journal(path).fun == (11 if maximize else 5)
    assert list(again.outputs) == list(first.outputs)
    np.testing.assert_equal({name: again.outputs[name] for name in extra}, extra)
    np.testing.assert_equal(again.limits["stress"].value, [0, 40] if maximize else [60, 46])
    line = json.loads(path.read_text().splitlines()[1])
    assert (line["output"], line["outputs"]["stress"]) == ([1], [100, 50])


@pytest.mark.parametrize("setting", ["known", "journal"])
@pytest.mark.parametrize(
    ("change", "t", "fun"),
    [
        ({"upper": 44}, 6, 7),
        ({"upper": 80}, 2, 3),
        ({"sway": lm.Limit(upper=4)}, 5, 6),
        ({"objective": "sway"}, 7, 0),
        ({"maximize": True, "stress": lm.Limit(lower=20)}, 8, 9),
    ],
)
def test_old_calls_serve_another_specification(design, sweep, path, setting, change, t, fun):
    design(Beam()).solve(sweep(), journal=path)
    calls = path.read_text().splitlines()[1:]
    result = design(beam := Beam(), **change).solve(sweep(), **{setting: path})
    assert (beam.calls, result.x[0], result.fun) == ([], t, fun)
    assert result.outputs["mesh"] == "fine"
    assert path.read_text().splitlines()[1:] == calls
    assert lm.read_journal(path).fun == (fun if setting == "journal" else 5)


def test_a_call_that_failed_by_one_output_serves_a_limit_on_another(design, sweep, path):
    failed = design(Beam(stress=math.nan)).solve(sweep(), journal=path)
    assert failed.failures == 11
    result = design(beam := Beam(), sway=lm.Limit(upper=4)).solve(sweep(), known=path)
    assert (beam.calls, result.fun) == ([], 6)


@pytest.mark.parametrize("failure", [math.nan, {"mass": math.nan}])
def test_a_failed_call_needs_no_other_outputs(design, sweep, path, failure):
    design(lambda x: failure if x[0] == 7 else Beam()(x)).solve(sweep(), journal=path)
    result = design(beam := Beam(), objective="sway").solve(sweep(), journal=path)
    assert (beam.calls, result.fun, result.failures) == ([], 1, 1)


def test_calls_that_lack_an_output_are_skipped_or_refused(design, sweep, path):
    design(Beam()).solve(sweep(), journal=path)
    saved = path.read_bytes()
    problem = design(beam := Beam(heat=1.0), heat=lm.Limit(upper=2))
    with pytest.raises(lm.JournalError, match="in a saved call, 'beam' gave no output 'heat'"):
        problem.solve(sweep(), journal=path)
    assert (beam.calls, path.read_bytes()) == ([], saved)
    result = problem.solve(sweep(), known=path)
    assert "skipped 11 of 'beam': 'beam' gave no output 'heat'" in result.message
    assert len(beam.calls) == 11


def test_known_calls_of_another_shape_are_named(design, sweep, path):
    design(Beam()).solve(sweep(points=3), journal=path)
    longer = Beam(stress=np.zeros(3))
    result = design(longer, upper=[1, 1, 1]).solve(sweep(), known=path)
    assert "skipped 4 of 'beam': 'beam' gave 'stress' with shape (2,)" in result.message
    with pytest.raises(lm.BlackBoxError, match=r"shape \(2,\) in the known journal .*run.jsonl"):
        design(longer).solve(sweep(), known=path)


def test_plain_values_are_not_taken_for_named_outputs(design, line, sweep, path):
    other = lm.Component(name="other", function=lambda x: 20 - x[0])
    line(lm.Component(name="beam", function=lambda x: x[0]), other).solve(sweep(), journal=path)
    problem = line(*design(Beam()).components, other)
    with pytest.raises(lm.JournalError, match="'beam', its calls hold plain values"):
        problem.solve(sweep(), journal=path)
    result = problem.solve(sweep(), known=path)
    assert "skipped 11 of 'beam': its calls hold plain values" in result.message
    assert result.calls == {"beam": 11, "other": 0}


def test_only_named_outputs_are_known_under_another_sign(design, line, sweep, path):
    components = *design(Beam()).components, lm.Component(name="other", function=lambda x: x[0])
    line(*components).solve(sweep(), journal=path)
    result = line(*components, maximize=True).solve(sweep(), known=path)
    assert (result.fun, result.calls) == (11, {"beam": 0, "other": 11})
    assert "skipped 11 of 'other': its plain values had maximize=False" in result.message


@pytest.mark.parametrize("keep", [1, "all"])
def test_without_a_feasible_point_the_closest_is_read(design, line, sweep, path, keep):
    second = lm.Component(function=Beam(), objective="mass", limits={"sway": lm.Limit(lower=500)})
    problem = line(*design(Beam(), upper=20).components, second, keep=keep)
    result, read = problem.solve(sweep(), journal=path), lm.read_journal(path)
    assert result.status == "infeasible"
    assert (read.fun, read.x[0]) == (math.inf, result.x[0])


def test_a_huge_mark_of_failure_loosens_no_limit_of_zero(design, sweep, path):
    def function(x):
        return {"mass": x[0], "gap": 1e30 if x[0] == 9 else 4 - x[0] + 1e-9}

    design(function, gap=lm.Limit(upper=0)).solve(sweep(), journal=path)
    assert lm.read_journal(path).fun == 4


def test_an_edited_output_is_noticed_and_a_torn_one_dropped(design, sweep, path):
    design(Beam(component="web")).solve(sweep(), journal=path)
    text = path.read_text()
    path.write_text(text[: text.rindex('"keep"')])
    assert lm.read_journal(path).nfev == 10
    path.write_text(text.replace('"sway":49.0', '"sway":48.0'))
    with pytest.raises(lm.JournalError, match="line 2: its numbers do not match"):
        lm.read_journal(path)


@pytest.mark.parametrize("has_journal", [False, True])
def test_a_study_is_told_mappings(design, sweep, path, has_journal):
    problem, journal = design(None, maximize=True), path if has_journal else None
    with lm.Study(problem, sweep(), journal=journal) as study:
        study.tell(call := study.ask()[0], Beam()(call.x))
        (call,) = study.ask()
        for value, cause in [
            (3.0, "must return a mapping"),
            ({"mass": 1, "stres": 2}, "no output 'stress' for a limit; did you mean 'stres'"),
            ({"mass": 1, "stress": [1, 2, 3]}, r"shape \(3,\), but with shape \(2,\) before"),
        ]:
            with pytest.raises(lm.UsageError, match=f"still waits.*{cause}"):
                study.tell(call, value)
        study.tell(call, math.nan)
        while calls := study.ask():
            study.tell(calls[0], Beam()(calls[0].x))
        result = study.result()
    assert (result.fun, result.failures, result.outputs["sway"]) == (11, 1, 9)
    if has_journal:
        assert design(Beam(mesh="other"), maximize=True).solve(sweep(), journal=path).fun == 11
