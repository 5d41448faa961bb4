import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

import lovomodel as lm

X = lm.Variable(name="x", shape=2, lower=0, upper=1)


def never(x):
    raise AssertionError("a black box was called")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"variables": []}, "no variables"),
        ({"components": []}, "no components"),
        ({"variables": [X, X]}, "duplicate variable name 'x'"),
        ({"components": [never, lm.Component(name="f0", function=never)]}, "duplicate .* 'f0'"),
        ({"components": [1.5]}, "without calling it"),
        ({"components": {never, sum}}, "components"),
        ({"keep": 0}, "keep"),
        ({"keep": 2}, "keep=2 is above"),
        ({"constraints": [lm.Ball(on=["y"])]}, "no variable 'y'"),
        ({"objective": never}, "use variables, components, constraints, keep, name"),
        ({"variables": ["x"]}, r"expected Variable\(name="),
        ({"constraints": [never]}, r"as Convex\(constraints="),
        ({"constraints": [{"type": "ineq", "fun": never}]}, "expected a convex set"),
        ({"keep": 0.9}, "not a share"),
    ],
)
def test_a_mistake_is_reported_at_declaration(fields, message):
    with pytest.raises(ValidationError, match=message):
        lm.Problem(**{"variables": [X], "components": [never], **fields})


def test_the_projection_method_is_that_of_the_bounds_and_sets_together():
    ball, simplex = lm.Ball(center=0, radius=0.9), lm.Simplex()
    free = lm.Problem(variables=[lm.Variable(name="x", shape=2)], components=[never])
    assert free.projection_method() == "box"
    assert free.model_copy(update={"constraints": [ball]}).projection_method() == ball.method(2)
    problem = lm.Problem(variables=[X], components=[never], constraints=[ball, simplex])
    whole = lm.Box(lower=0, upper=1) & ball & simplex
    assert problem.projection_method() == whole.method(2) != ball.method(2)


def test_a_budget_in_the_place_of_the_solver_is_recognised():
    with pytest.raises(lm.UsageError, match="write budget=200"):
        lm.Problem(variables=[X], components=[never]).solve(200)


@pytest.mark.parametrize("keep", [1, 2])
def test_a_fit_that_keeps_one_residual_says_so(keep):
    fit = lm.Problem(variables=[X], components=[lm.Residuals(function=np.sin, size=2)], keep=keep)
    assert ("raise keep" in fit.solve(budget=1).message) == (keep == 1)


@pytest.mark.parametrize(
    ("function", "advice"), [(np.sum, "neither squared nor summed"), (lambda x: None, "return st")]
)
def test_a_common_slip_in_a_function_is_named(function, advice):
    with pytest.raises(lm.BlackBoxError, match=advice):
        lm.Problem(
            variables=[X], components=[lm.Residuals(function=function, size=2)], keep=2
        ).solve()


def test_evaluate_sums_the_lowest_and_keeps_to_the_set():
    problem = lm.Problem(variables=[X], components=[np.sum, np.max, np.min], keep=2)
    assert problem.evaluate((0.25, 1)) == 1.25
    assert problem.project([-1, 0.5]).tolist() == [0, 0.5]
    with pytest.raises(lm.UsageError, match="outside the feasible set"):
        problem.evaluate([2, 0])
    for wrong in ([1], [np.nan, 0], "ab"):
        with pytest.raises(lm.UsageError, match=r"^x"):
            problem.project(wrong)


def test_all_variables_fixed_take_one_evaluation():
    fixed = lm.Variable(name="x", lower=[1, 2], upper=[1, 2])
    result = lm.Problem(variables=[fixed], components=[np.sum, np.max]).solve()
    assert (result.fun, result.nfev, result.success) == (2, 2, True)


def test_a_solved_problem_copies_pickles_and_compares():
    problem = lm.Problem(variables=[X], components=[np.sum, np.max], constraints=[lm.Simplex()])
    assert problem.evaluate([0.5, 0.5]) == 0.5
    assert problem == copy.deepcopy(problem) == pickle.loads(pickle.dumps(problem))
    assert problem.model_copy(update={"keep": 2}).evaluate([0.5, 0.5]) == 1.5


@pytest.mark.parametrize("update", [{"keep": 3}, {"keep": 0}, {"kepe": 2}, {"variables": [X, X]}])
def test_a_changed_copy_is_checked_like_a_declaration(update):
    with pytest.raises(ValidationError):
        lm.Problem(variables=[X], components=[never]).model_copy(update=update)


USER_SCRIPT = """
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

import lovomodel as lm


def cost(x: NDArray[np.float64]) -> float:
    return float(x @ x)


variables = [
    lm.Variable(name="mix", shape=3, lower=0, start=[0.2, 0.3, 0.5]),
    lm.Variable(name="gain", shape=(2, 2), start=np.eye(2), upper=[[1, np.inf], [np.inf, 2.5]]),
    lm.Variable(name="heat", lower=(300, 300.5), upper=[450, None], scale=np.array([1, 2])),
]
sets = [lm.Simplex(on=["mix"]), lm.Ball(center=(0, 0), radius=900, on=("heat",))]
problem = lm.Problem(
    variables=variables,
    components=[
        cost,
        lambda x: x[0],
        lm.Component(function=lambda mix, k: k * mix[0], inputs=["mix"], args=(2,)),
        lm.Residuals(function=lm.Command(argv=["sim", Path("deck"), 3], timeout=5), size=4),
    ],
    constraints=[*sets, lm.Linear(matrix=np.ones((1, 9)), upper=[1e4]) & lm.Box(lower=-1)],
)
declared = [
    cost,
    lm.Component(function=cost),
    lm.ComponentVector(function=lambda x: x, size=9),
]
lm.Problem(variables=tuple(variables), components=declared, constraints=sets)
result = problem.solve(budget=9, executor=ThreadPoolExecutor(), journal=Path("run.jsonl"))
problem.solve("cobyqa", callback=lambda best: best.fun < 1, workers=2, journal="run.jsonl")
value: float = problem.evaluate(problem.project([0] * 9)) + result.variables["mix"][0]

plant = lm.Problem(
    variables=[*variables, lm.Variable(name="rate", lower=1e-9, upper=1, log=True)],
    components={"a": cost, "b": lambda x: x[0], "c": lm.Component(function=cost)},
    constraints=[lm.Convex(inputs=["mix", "gain"], constraints=lambda mix, gain: [mix <= gain[0]])],
    maximize=True,
)
point = {"mix": [0.2, 0.3, 0.5], "rate": 1e-3}
again = plant.solve(start=plant.solve(start=point).variables)
value = plant.evaluate(plant.project(point)) + plant.solve(start=np.ones(10)).fun
first: object = plant.components[0]
value = again.components[0].variables["rate"]
found = lm.minimize([cost, cost], [0, 1], bounds=scipy.optimize.Bounds(0, 1), options={"keep": 2})
value = lm.minimize(cost, found.x, method=lm.Lowder(), bounds=[(0, None)] * 2).fun + found.nfev
value = scipy.optimize.minimize(cost, [0.0, 1.0], method=lm.minimize).fun
lm.Problem(variables=variables, components=[cost], maximise=True)  # type: ignore[call-arg]
lm.Variable(name="wrong", lower=0, uper=1)  # type: ignore[call-arg]
"""


def test_a_users_script_passes_strict_mypy(tmp_path):
    (tmp_path / "user.py").write_text(USER_SCRIPT)
    # From the checkout and with the project's own settings, so that the cache of `mypy` serves.
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", tmp_path / "user.py"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("name", "value"), [("noise", "auto"), ("tolerance", 0.1), ("restarts", 0)]
)
def test_an_option_of_the_solver_is_sent_to_its_place(name, value):
    problem = lm.Problem(variables=[X], components=[never])
    for kind, call in (
        (TypeError, problem.solve),
        (TypeError, lambda **option: lm.Study(problem, **option)),
        (lm.UsageError, lambda **option: lm.fit(never, [1], [1], start={"a": 0}, **option)),
    ):
        with pytest.raises(kind, match=rf"solver=Lowder\({name}={value!r}\)"):
            call(**{name: value})
