"""Declaring named outputs and their limits, and what is said of mistakes."""

import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import lovomodel as lm


def tie(x):
    return {"mass": 8 * x[0], "stress": np.array([400, 300]) / x[0], "mesh": "fine"}


def declare(function=tie, **fields):
    fields = {"objective": "mass", "limits": {"stress": lm.Limit(upper=160)}} | fields
    return lm.Problem(
        variables=[lm.Variable(name="area", lower=0.5, upper=20)],
        components=[lm.Component(name="tie", function=function, **fields)],
    )


@pytest.fixture
def full():
    limits = {
        "<b>stress": lm.Limit(lower=[None, -5], upper=160, keep=1),
        "volume": lm.Limit(lower=2, upper=2, tolerance=0.01),
    }
    command = lm.Command(argv=["cat"], outputs=dict.fromkeys(["mass", *limits], r"(\S+)"))
    return lm.Problem(
        variables=[lm.Variable(name="side", lower=0, upper=9, shape=2)],
        components={
            "tie": lm.Component(
                function=command, objective="mass", limits=limits, upper={"side": [4, None]}
            ),
            "pair": lm.ComponentVector(size=2, objective="cost", start={"side": 1}),
        },
    )


def test_a_problem_shows_its_specification(full):
    lines = [" ".join(line.split()) for line in str(full).splitlines()]
    assert {
        "tie objective mass the flat vector",
        "pair objective cost, 2 values the flat vector",
        "tie <b>stress at least [-inf, -5], at most 160, in 1 of its entries",
        "tie volume equal to 2, tolerance 0.01",
        "tie side [4, inf]",
        "pair side 1",
    } <= set(lines)
    assert "&lt;b&gt;stress" in full._repr_html_()
    assert "<b>stress" not in full._repr_html_()


def test_it_survives_dumps_and_copies(full):
    for same in (
        lm.Problem.model_validate_json(full.model_dump_json()),
        lm.Problem.model_validate_json(full.model_dump_json(exclude_defaults=True)),
        lm.Problem.model_validate(full.model_dump()),
        pickle.loads(pickle.dumps(full)),
        copy.deepcopy(full),
        full.model_copy(update={"keep": 1}),
    ):
        assert same == full
        assert hash(same) == hash(full)
    assert declare() != declare(limits={"stress": lm.Limit(upper=161)})


def test_a_dump_without_them_has_the_released_keys():
    dump = lm.Component(function=lm.Command(argv=["cat"])).model_dump(mode="json")
    assert set(dump) == {"function", "name", "inputs", "args"}
    assert "outputs" not in dump["function"]
    assert "limits" in lm.Component.model_json_schema(mode="serialization")["properties"]


@pytest.mark.parametrize(
    ("limit", "fault"),
    [
        (lm.Limit(lower=2, upper=1), "lower is above upper"),
        (lm.Limit(lower=[0, 2], upper=1), r"at entry \[1\]: lower is above upper"),
        (lm.Limit(lower=[0, 0], upper=[1, 1, 1]), "the shapes disagree"),
        (lm.Limit(upper=math.nan), "a side is NaN"),
        (lm.Limit(lower=math.inf), "no value meets"),
        (lm.Limit(upper=1, tolerance=-1), "tolerance must be finite"),
        (160, r"expected Limit\("),
        ((0, 160), r"expected Limit\("),
        ({"tolerance": 1}, "needs lower, upper or both"),
        ({"upper": 1, "keep": 0}, "greater than or equal to 1"),
    ],
)
def test_a_bad_limit_names_its_component_and_output(limit, fault):
    with pytest.raises(ValueError, match=f"component 'tie': .*'stress'.*{fault}"):
        declare(limits={"stress": limit})


def test_limits_need_an_objective():
    with pytest.raises(ValueError, match=r"'tie': limits need named outputs"):
        declare(objective=None)


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"objective": "mas"}, "no output 'mas' for its objective; did you mean 'mass'"),
        ({"limits": {"Stress": lm.Limit(upper=1)}}, "'Stress' for a limit; did you mean 'stress'"),
        ({"limits": {"heat": lm.Limit(upper=1)}}, "no output 'heat' .*; use mass, stress, mesh"),
        ({"limits": {"mesh": lm.Limit(upper=1)}}, "'mesh', which must be a real number"),
        ({"limits": {"stress": lm.Limit(upper=[1, 2, 3])}}, r"'stress' with shape \(2,\)"),
        ({"limits": {"stress": lm.Limit(upper=1, keep=3)}}, "'stress' with keep=3.* only 2"),
        ({"limits": {"mass": lm.Limit(upper=1, keep=1)}}, "'mass' with keep=1.* one number"),
        ({"objective": "stress"}, "one real number .* as 'stress'"),
        ({"function": lambda x: 1.0}, "must return a mapping"),
        ({"function": lambda x: (1.0, 2.0)}, "must return a mapping"),
        ({"objective": None, "limits": {}}, "objective=.* limits="),
        ({"objective": None, "limits": {}, "function": lambda x: (1, 2)}, "objective=.* limits="),
        ({"objective": None, "limits": {}, "function": lambda x: (1, [2, 3])}, "objective="),
    ],
)
def test_bad_outputs_name_their_component(fields, fault):
    with pytest.raises(lm.BlackBoxError, match=f"'tie' .*{fault}"):
        declare(**fields).evaluate([2])


@pytest.mark.parametrize(
    ("later", "fault"),
    [
        ({"mass": 1}, "'tie' gave no output 'stress'"),
        ({"mass": 1, "stress": [1, 2, 3]}, r"'tie' gave 'stress' with shape \(3,\), but .* before"),
    ],
)
def test_an_output_that_goes_or_changes_ends_the_run_and_loses_no_call(later, fault, tmp_path):
    problem = declare(lambda x: tie(x) if x[0] == 5 else later)
    with pytest.raises(lm.BlackBoxError, match=fault) as caught:
        problem.solve("slsqp", start=[5], on_error="skip", journal=tmp_path / "run.jsonl")
    assert caught.value.result.fun == lm.read_journal(tmp_path / "run.jsonl").fun == 40


def test_a_nan_in_a_limited_output_is_a_failed_call():
    problem = declare(lambda x: tie(x) | ({"stress": [1, math.nan]} if x[0] < 4 else {}))
    result = problem.solve("cobyqa", budget=40)
    assert result.failures > 0
    assert result.x[0] >= 4


@pytest.mark.parametrize("fault", [{"mass": math.inf}, {"stress": [1, math.nan]}])
def test_a_failed_call_names_the_output_at_fault(fault, tmp_path):
    problem = declare(lambda x: tie(x) | {"spare": math.nan} | fault)
    for seed in 0, 0, 1:  # the call is made, replayed, and then known
        result = problem.solve(budget=2, seed=seed, journal=tmp_path / "run.jsonl")
        assert f"'tie' gave a non-finite value for {next(iter(fault))!r}" in result.message


@pytest.mark.parametrize(
    "misplaced",
    [lm.Limit(upper=1), NonlinearConstraint(tie, 0, 1), {"type": "ineq", "fun": tie}],
)
def test_a_limit_among_the_sets_is_told_where_it_belongs(misplaced):
    with pytest.raises(ValueError, match=r"Component\(objective=.*, limits="):
        declare().model_copy(update={"constraints": [misplaced]})


def test_workers_and_executors_return_every_output():
    with ThreadPoolExecutor(2) as executor:
        threads = declare().solve("slsqp", executor=executor)
    processes = declare().solve("slsqp", workers=2)
    assert threads.fun == processes.fun == pytest.approx(20, rel=1e-5)
    assert threads.outputs["mesh"] == processes.outputs["mesh"] == "fine"


@pytest.mark.parametrize(
    "fields", [{"limits": {"mass": lm.Limit(upper=1)}}, {"upper": {"area": 1}}]
)
def test_a_trimmed_sum_refuses_them_before_any_call(fields):
    special = lm.Component(name="tie", function=pytest.fail, objective="mass", **fields)
    parts = {"variables": [lm.Variable(name="area")], "components": [special, *[pytest.fail] * 2]}
    with pytest.raises(ValueError, match=r"'tie' has limits or bounds of its own.* keep=2"):
        lm.Problem(keep=2, **parts)
    with pytest.raises(lm.UsageError, match="'tie' cannot have limits or bounds"):
        lm.choose_keep(lm.Problem(keep=1, **parts))


@pytest.mark.parametrize("setting", [{"limits": {"a": lm.Limit(upper=1)}}, {"objective": "a"}])
def test_fit_refuses_them_before_any_call(setting):
    with pytest.raises((TypeError, lm.UsageError), match=next(iter(setting))):
        lm.fit(lambda x, a: pytest.fail("called"), [1, 2], [1, 2], start={"a": 1}, **setting)


def test_choose_keep_takes_an_objective_without_limits():
    data = np.array([1.0, 1.1, 0.9, 1.05, 0.95, 1.02, 0.98, 30])
    squares = lm.ComponentVector(
        function=lambda x: {"squares": (data - x[0]) ** 2, "note": "ok"},
        size=8,
        objective="squares",
    )
    choice = lm.choose_keep(
        lm.Problem(variables=[lm.Variable(name="m")], components=[squares], keep=8)
    )
    assert (choice.keep, choice.result.x[0]) == (7, pytest.approx(1, abs=1e-4))
