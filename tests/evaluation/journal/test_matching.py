"""`known` finds components and variables by name, and uses no value that no longer holds."""

import math
import re

import numpy as np
import pytest

import lovomodel as lm

FUNCTIONS = {
    "batch": lambda a, b: 1 + math.cosh(a - 1) - 1 + np.sum((b - [2, a]) ** 2),
    "flow": lambda a: 2 + math.cosh(a + 1),
    "spray": lambda b, c: 3 + np.sum((b - c) ** 2) + c**2,
}
INPUTS = {"batch": ["a", "b"], "flow": ["a"], "spray": ["b", "c"]}
STARTS = {"a": 0.25, "b": [0.5, -0.5], "c": 3}


@pytest.fixture
def old(tmp_path):
    return tmp_path / "old.jsonl"


def declare(components, variables="abc", keep=1, starts=STARTS, **others):
    listed = {n: lm.Component(function=FUNCTIONS[n], inputs=INPUTS[n]) for n in components.split()}
    declared = [lm.Variable(name=name, start=starts[name]) for name in variables]
    return lm.Problem(variables=declared, components=listed | others, keep=keep)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (("batch flow", "ab"), ("flow batch", "ba")),
        (("batch flow", "ab"), ("spray flow batch", "cab")),
        (("batch flow spray", "abc"), ("flow batch", "ba")),
    ],
)
def test_components_and_variables_may_be_added_removed_and_reordered(old, before, after):
    first = declare(*before).solve(journal=old)
    problem = declare(*after)
    cold, warm = problem.solve(), problem.solve(known=old)
    assert warm.success
    assert warm.fun == pytest.approx(1)
    assert warm.variables["b"] == pytest.approx([2, 1], abs=1e-4)
    assert warm.history[0].fun == first.fun
    assert warm.calls["batch"] <= 0.7 * cold.calls["batch"]
    for report in warm.components:
        inputs = {name: report.variables[name] for name in INPUTS[report.name]}
        assert report.best == FUNCTIONS[report.name](**inputs)
    gone = first.calls.get("spray", 0)
    assert f"learnt from {first.nfev - gone} known calls" in warm.message
    assert (f"skipped {gone} of 'spray': this problem has no such" in warm.message) == bool(gone)


@pytest.mark.parametrize(
    ("changed", "variables", "cause"),
    [
        (lm.ComponentVector(function=lambda x: [9, 9], size=2), "abc", "was scalar of size 1"),
        (lm.Component(function=lambda x, depth: 9, args=[1]), "abc", "args or data .* changed"),
        (lm.Component(function=lambda b: 9, inputs=["b"]), "ab", "variable 'c', which is gone"),
        (lm.Component(function=lambda x: 9), "abcd", "reads the new variable 'd'"),
    ],
)
def test_a_component_that_has_changed_is_skipped_with_the_cause(old, changed, variables, cause):
    first = declare("flow", spray=lm.Component(function=lambda b, c: -5, inputs=["b", "c"]))
    first = first.solve(budget=12, journal=old)
    result = declare("flow", variables, starts=STARTS | {"d": 0}, spray=changed).solve(known=old)
    assert result.fun == pytest.approx(3)
    assert re.search(f"skipped {first.calls['spray']} of 'spray': .*{cause}", result.message)


def test_a_variable_of_another_shape_is_another_variable(old):
    declare("batch flow", "ab").solve(budget=12, journal=old)
    result = declare("batch flow", "ab", starts=STARTS | {"b": [[0, 0]]}).solve(known=old, budget=2)
    assert "it read the variable 'b', which has another shape" in result.message


def test_components_without_names_are_not_matched_once_their_list_has_changed(old):
    def solve(*components, **settings):
        return lm.Problem(variables=[lm.Variable(name="x")], components=components).solve(
            **settings
        )

    def low(x):
        return math.cosh(x[0] - 1)

    def high(x):
        return 1 + math.cosh(x[0])

    first = solve(low, journal=old)
    with pytest.raises(lm.JournalError, match=r"none of its calls.*'f0', it has no name"):
        solve(high, low, known=old)
    new = lm.Component(name="new", function=high)
    for components in (low, new), (new, lm.Component(name="f0", function=low)):
        assert solve(*components, known=old).history[0].fun == first.fun


def test_a_sum_with_a_new_term_goes_on_from_the_old_answer(old):
    declare("batch flow", "ab", keep=2).solve(journal=old)
    problem = declare("batch flow", "ab", keep=3, small=lambda x: 1e-3 * x @ x)
    cold, warm = problem.solve(), problem.solve(known=old)
    assert warm.success
    assert warm.fun == pytest.approx(cold.fun)
    assert problem.solve(known=old, budget=5).fun == pytest.approx(cold.fun, rel=1e-3)


def test_a_fit_takes_its_parameters_in_another_order(old):
    t = np.linspace(0, 3, 20)

    def fit(start, **settings):
        return lm.fit(lambda t, a, b: a * np.exp(-b * t), t, 2 / np.exp(t), start=start, **settings)

    first = fit({"a": 5, "b": 3}, journal=old)
    warm = fit({"b": 3, "a": 5}, known=old)
    assert warm.variables == pytest.approx({"a": 2, "b": 1})
    assert warm.history[0].fun == first.fun
    assert warm.nfev <= 0.7 * first.nfev
