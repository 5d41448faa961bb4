"""The evaluator's eight promises, for every registered solver on every kind of problem it takes.

Calls are recorded inside the black boxes, and feasibility is judged by formulas written here.
"""

import math
import random
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import psutil
import pytest

import lovomodel as lm

REGISTRY = {info.name: info for info in lm.solvers()}
ENTRY_POINTS = entry_points(group="lovomodel.solvers")
VARIANTS = ["nevergrad:TwoPointsDE", "split:bobyqa", "split:nomad"]
SOLVERS = [*REGISTRY, *VARIANTS]
CENTRES = np.array([[0.9, -0.4, 0.3], [-1.0, 0.8, -0.6], [0.2, 1.5, 0.9]])
FLOORS = np.array([0.3, 0.1, 0.6])
every_solver = pytest.mark.parametrize("solver", SOLVERS)


def records(solver):
    return [REGISTRY[part].capabilities for part in solver.split(":") if part in REGISTRY]


def anywhere(x):
    return 0.0


@dataclass
class Kind:
    """Three bowls over some region. `excess` bounds the distance from x to the sets."""

    start: tuple = (0.1, 0.2, -0.1)
    lower: object = -np.inf
    upper: object = np.inf
    sets: object = tuple
    excess: object = anywhere
    fails: object = None
    failure: float = math.nan
    form: str = "scalar"
    keep: int = 1
    budget: int | None = None
    improves: bool = True
    maximize: bool = False
    log: tuple = ()

    @property
    def sign(self):
        """The rig's bowls are always minimised. A maximised problem declares their negatives."""
        return -1 if self.maximize else 1


KINDS = {
    "unbounded": Kind(),
    "box": Kind(lower=-0.5, upper=0.5),
    "corner start": Kind(start=(-0.5, 0.5, 0.5), lower=-0.5, upper=0.5),
    "fixed": Kind(lower=(-2, 0.2, -2), upper=(2, 0.2, 2)),
    "all fixed": Kind(lower=(0.1, 0.2, -0.1), upper=(0.1, 0.2, -0.1), improves=False),
    "half-infinite": Kind(lower=(0, -np.inf, -np.inf), upper=(np.inf, 0.3, np.inf)),
    "narrow": Kind(lower=(0.1, -2, -2), upper=(0.1 + 1e-9, 2, 2)),
    "huge bounds": Kind(lower=-1e20, upper=1e20),
    "outside start": Kind(start=(5, -7, 0.1), lower=-1, upper=1),
    "nan region": Kind(fails=lambda x: x[0] > 0.4 or x[1] > 0.6),
    "-inf region": Kind(fails=lambda x: x[0] > 0.4, failure=-math.inf),
    "nan start": Kind(fails=lambda x: np.abs(x - (0.1, 0.2, -0.1)).max() < 1e-4, improves=False),
    "nan everywhere": Kind(fails=lambda x: True, improves=False),
    "one variable": Kind(start=(0.1,), lower=-3),
    "one evaluation": Kind(budget=3, improves=False),
    "one more call": Kind(budget=4, improves=False),
    "tiny budget": Kind(budget=11, improves=False),
    "ball": Kind(
        sets=lambda: [lm.Ball(center=[0, 0, 0], radius=0.5)],
        excess=lambda x: np.linalg.norm(x) - 0.5,
    ),
    "simplex": Kind(
        start=(1, 1, 1),
        sets=lambda: [lm.Simplex()],
        excess=lambda x: max(abs(x.sum() - 1) / math.sqrt(3), -x.min()),
    ),
    "sets and fixed": Kind(
        lower=(-2, -2, -0.1),
        upper=(2, 2, -0.1),
        sets=lambda: [
            lm.Ball(center=[0, 0, 0], radius=0.7),
            lm.Halfspace(normal=[1, 0, 0], offset=0.3),
        ],
        excess=lambda x: max(np.linalg.norm(x) - 0.7, x[0] - 0.3),
    ),
    "vector": Kind(form="vector", fails=lambda x: x[0] > 0.6),
    "inputs": Kind(form="inputs"),
    "keep": Kind(start=(-1.2, -0.8, 0.7), keep=2),
    "keep with inputs": Kind(form="inputs", keep=2),
    "residuals": Kind(form="residuals"),
    "trimmed residuals": Kind(
        start=(-1.2, -0.8, 0.7), form="residuals", keep=2, fails=lambda x: x[0] > 0.5
    ),
    "maximize": Kind(maximize=True, fails=lambda x: x[0] > 0.4, failure=-math.inf),
    "maximize a vector": Kind(start=(-1.2, -0.8, 0.7), maximize=True, form="vector", keep=2),
    "log": Kind(log=(0, 1), lower=(1e-9, -np.inf, -2), upper=(0.7, np.inf, 2)),
    "log, outside start": Kind(
        log=(0, 1), start=(5, 0.2, 3), lower=(0.3, 0.2, -1), upper=(0.7, 0.2, 1)
    ),
    "log residuals": Kind(log=(0, 1), form="residuals", lower=(1e-3, 0, -2)),
    "log, maximize and a set": Kind(
        log=(0,),
        maximize=True,
        start=(3, 0.2, -0.1),
        sets=lambda: [lm.Ball(on=["v1", "v2"], radius=0.5), lm.Box(on=["v0"], lower=0.3)],
        excess=lambda x: max(np.linalg.norm(x[1:]) - 0.5, 0.3 - x[0]),
    ),
}


@dataclass
class Rig:
    """A problem of one kind, with a log of its calls. `hook` runs at the start of each call."""

    kind: Kind
    solver: str
    hook: object = None
    log: list = field(default_factory=list)

    def __post_init__(self):
        kind = self.kind
        self.as_residuals = kind.form == "residuals" or any(
            record.residuals_only for record in records(self.solver)
        )
        self.is_joint = kind.form in ("vector", "residuals")
        self.budget = kind.budget or (20 if self.is_joint else 60)
        n = len(kind.start)
        self.lower, self.upper = np.broadcast_to(kind.lower, n), np.broadcast_to(kind.upper, n)
        variables = [
            lm.Variable(
                name=f"v{j}",
                start=kind.start[j],
                lower=self.lower[j],
                upper=self.upper[j],
                log=j in kind.log,
            )
            for j in range(n)
        ]
        self.problem = lm.Problem(
            variables=variables,
            components=self._declare(),
            constraints=kind.sets(),
            keep=kind.keep,
            maximize=kind.maximize,
        )

    def _seen(self, i):
        """The entries of x that component i reads."""
        return [i, (i + 1) % 3] if self.kind.form == "inputs" else range(len(self.kind.start))

    def _row(self, i, seen):
        # In a vector, only the first entry fails.
        if self.kind.fails and self.kind.fails(seen) and not (self.is_joint and i):
            return np.full(len(seen) + 1, self.kind.failure)
        return np.append(seen - CENTRES[i, self._seen(i)], math.sqrt(FLOORS[i]))

    def _value(self, i, seen):
        row = self._row(i, seen)
        return float(row @ row) if np.isfinite(row).all() else self.kind.failure

    def _declare(self):
        def declare(box, members):
            def function(x=None, **named):
                seen = np.array(list(named.values())) if x is None else x.copy()
                self.log.append((box, tuple(seen)))
                if self.hook:
                    self.hook(len(self.log))
                if x is not None:
                    x[:] = np.nan  # the solver's own array must not suffer
                read = self._row if self.as_residuals else self._value
                return self.kind.sign * np.array([read(i, seen) for i in members])

            inputs = [f"v{j}" for j in self._seen(box)] if self.kind.form == "inputs" else None
            if self.as_residuals:
                return lm.Residuals(function=function, size=len(members), inputs=inputs)
            if self.is_joint:
                return lm.ComponentVector(function=function, size=len(members))
            return lm.Component(function=function, inputs=inputs)

        return [declare(0, range(3))] if self.is_joint else [declare(i, [i]) for i in range(3)]

    def solve(self, **settings):
        return self.problem.solve(self.solver, **{"budget": self.budget, **settings})

    def true_values(self, x):
        values = np.array([self._value(i, np.asarray(x)[self._seen(i)]) for i in range(3)])
        return np.where(np.isfinite(values), values, np.inf)

    def objective(self, x):
        return np.sort(self.true_values(x))[: self.kind.keep].sum()

    def best_seen(self, calls=None):
        """The lowest upper bound on the objective that the first `calls` calls prove."""
        known = {}
        for box, seen in self.log[:calls]:
            for i in range(3) if self.is_joint else [box]:
                value = self._value(i, np.array(seen))
                if math.isfinite(value):
                    known.setdefault((seen, self.kind.form == "inputs" and i), []).append(value)
        keep = self.kind.keep
        sums = [sum(sorted(values)[:keep]) for values in known.values() if len(values) >= keep]
        return min(sums, default=math.inf)


def takes(solver, kind):
    if kind.maximize and any(record.residuals_only for record in records(solver)):
        return False
    return kind.keep == 1 or all(record.trimming for record in records(solver))


def leftovers():
    return set(threading.enumerate()), {child.pid for child in psutil.Process().children(True)}


def random_state():
    numpy_state = np.random.get_state()  # noqa: NPY002
    return random.getstate(), numpy_state[1].tobytes(), numpy_state[2:]


@pytest.fixture(autouse=True)
def _reads_entry_points_once(monkeypatch):
    """To scan every installed package takes about as long as one of these short solves."""
    monkeypatch.setattr("lovomodel._solving.registry.entry_points", lambda group: ENTRY_POINTS)


@pytest.fixture(autouse=True)
def _leaves_no_trace(capfd):
    state, (threads, children) = random_state(), leftovers()
    yield
    assert capfd.readouterr() == ("", "")
    assert random_state() == state
    threads_now, children_now = leftovers()
    assert threads_now <= threads
    assert children_now <= children


def check_calls(rig, result, budget):
    """Promises 1 to 3."""
    for box, seen in rig.log:
        x, entries = np.array(seen), rig._seen(box)
        assert (rig.lower[entries] <= x).all()
        assert (x <= rig.upper[entries]).all()
        assert (x[list(rig.kind.log)] > 0).all()
        assert rig.kind.excess(x) <= 1e-8 * max(1, np.linalg.norm(x))
    assert result.nfev == len(rig.log) == sum(result.calls.values()) <= budget
    assert len(set(rig.log)) == len(rig.log)


def check_answer(rig, result):
    """Promise 4."""
    assert result.complete
    fun, values = rig.kind.sign * result.fun, rig.kind.sign * result.values
    assert fun == pytest.approx(rig.objective(result.x), rel=1e-13)
    assert values == pytest.approx(rig.true_values(result.x), rel=1e-13)
    assert fun <= rig.best_seen() * (1 + 1e-13)
    for box in range(len(result.calls)):
        assert (box, tuple(result.x[rig._seen(box)])) in rig.log


@pytest.mark.parametrize(
    ("solver", "name"), [(s, name) for s in SOLVERS for name in KINDS if takes(s, KINDS[name])]
)
def test_each_kind_of_problem(solver, name):
    kind = KINDS[name]
    rig = Rig(kind, solver)
    result = rig.solve()
    check_calls(rig, result, rig.budget)
    check_answer(rig, result)

    start = rig.problem.project(kind.start)
    is_inside = (rig.lower <= kind.start).all() and (kind.start <= rig.upper).all()
    is_inside = is_inside and kind.excess(np.array(kind.start)) <= 0
    assert rig.log[0][1] == tuple((np.array(kind.start) if is_inside else start)[rig._seen(0)])
    assert result.start_projected == (not is_inside)

    outputs = [rig.true_values(x)[0 if rig.is_joint else box] for box, x in rig.log if kind.fails]
    assert result.failures == outputs.count(math.inf)
    if name != "nan start":
        assert (result.status == "failed") == (name == "nan everywhere"), result.message
    assert result.success == (result.status == "converged")
    if kind.improves:
        assert kind.sign * result.fun < rig.objective(start) - 1e-3
    if kind.sets() and not all(record.convex_sets for record in records(solver)):
        assert "penalty" in result.message


@every_solver
def test_what_the_record_rules_out_is_refused_before_any_call(solver):
    rig = Rig(KINDS["keep"], solver)
    with pytest.raises(lm.UsageError, match="below one whole evaluation"):
        Rig(KINDS["box"], solver, hook=pytest.fail).solve(budget=2)
    if not takes(solver, rig.kind):
        with pytest.raises(lm.SolverUnavailableError, match=r"keep=1.*These can: .*cobyqa"):
            rig.solve()
    assert not rig.log


def raising(error, at):
    def hook(count):
        if count == at:
            raise error

    return hook


@every_solver
def test_an_exception_comes_out_with_the_best_point(solver):
    cause = RuntimeError("the mesh did not build")
    rig = Rig(KINDS["box"], solver, raising(cause, 17))
    with pytest.raises(lm.BlackBoxError, match="the mesh did not build") as caught:
        rig.solve()
    assert caught.value.__cause__ is cause
    result = caught.value.result
    assert result.nfev == len(rig.log) == 17
    assert result.fun == pytest.approx(rig.best_seen(16))


@every_solver
def test_a_skipped_exception_is_a_failed_call(solver):
    rig = Rig(KINDS["box"], solver, raising(RuntimeError("no licence"), 8))
    result = rig.solve(on_error="skip", budget=60)
    check_calls(rig, result, 60)
    assert result.failures == 1
    assert result.nfev > 12
    assert result.status != "failed"


@every_solver
def test_a_wrong_type_names_the_component(solver):
    calls = []

    def unreliable(x):
        calls.append(x)
        return "diverged" if len(calls) == 3 else x - 1

    component = lm.Residuals(function=unreliable, size=2, name="plant")
    problem = lm.Problem(variables=[lm.Variable(name="x", shape=2)], components=[component], keep=1)
    with pytest.raises(lm.BlackBoxError, match=r"'plant'.*diverged"):
        problem.solve(solver)
    assert len(calls) == 3


@every_solver
def test_ctrl_c_returns_the_best_point(solver):
    rig = Rig(KINDS["box"], solver, raising(KeyboardInterrupt(), 17))
    result = rig.solve()
    assert (result.status, result.success, len(rig.log)) == ("interrupted", False, 17)
    assert result.fun == pytest.approx(rig.best_seen(16))


@every_solver
def test_the_time_limit_returns_the_best_point(solver):
    rig = Rig(KINDS["box"], solver, lambda count: count == 5 and time.sleep(0.2))
    result = rig.solve(time_limit=0.2)
    assert (result.status, result.success) == ("time_limit", False)
    assert result.nfev == len(rig.log) <= 5
    assert result.fun == pytest.approx(rig.best_seen())


@every_solver
def test_the_target_ends_the_run(solver):
    rig = Rig(KINDS["box"], solver)
    target = rig.objective(rig.kind.start) - 1e-3
    result = rig.solve(target=target)
    assert (result.status, result.success) == ("target", True)
    assert rig.best_seen(-3) > target >= result.fun
    check_answer(rig, result)


@every_solver
def test_a_callback_ends_the_run(solver):
    rig, snapshots = Rig(KINDS["box"], solver), []
    result = rig.solve(callback=lambda best: snapshots.append(best) or best.nfev >= 17)
    assert result.status == "stopped"
    assert 17 <= result.nfev <= 19
    assert [best.nfev for best in snapshots] == list(range(1, result.nfev + 1))
    check_answer(rig, result)


@every_solver
def test_target_callback_and_journal_have_the_users_sign_and_units(solver, tmp_path):
    kind = Kind(log=(0, 1), lower=(1e-3, 1e-3, -2), upper=2, maximize=True)
    if not takes(solver, kind):
        kind.maximize = False  # it takes Residuals alone, which cannot be maximised
    rig, snapshots, journal = Rig(kind, solver), [], tmp_path / "run.jsonl"
    target = kind.sign * (rig.objective(kind.start) - 1e-3)
    result = rig.solve(target=target, callback=snapshots.append, journal=journal)
    assert result.status == "target"
    assert rig.best_seen(-3) > kind.sign * target >= kind.sign * result.fun
    check_answer(rig, result)
    for best in snapshots[-1], lm.read_journal(journal):
        assert (best.fun, best.x.tolist()) == (result.fun, result.x.tolist())
        assert best.variables == result.variables
    for step in result.history:
        assert kind.sign * step.fun == pytest.approx(rig.best_seen(step.nfev))
    replay = Rig(kind, solver, hook=pytest.fail).solve(target=target, journal=journal)
    assert (replay.fun, replay.nfev) == (result.fun, result.nfev)


def calls_of(solver, hook=None):
    rig = Rig(KINDS["box"], solver, hook)
    rig.solve(seed=7, budget=36)
    return rig.log


@every_solver
def test_the_same_seed_gives_the_same_calls_alone_and_nested(solver):
    alone, inner = calls_of(solver), []
    outer = calls_of(solver, lambda count: count == 8 and inner.extend(calls_of(solver)))
    assert alone == inner == outer


@pytest.mark.parametrize("solver", REGISTRY)
def test_solves_run_side_by_side_in_threads(solver):
    alone, meeting = calls_of(solver), threading.Barrier(2, timeout=120)
    with ThreadPoolExecutor(2) as pool:
        # Neither can pass its eighth call until the other is there too.
        logs = pool.map(calls_of, [solver] * 2, [lambda count: count == 8 and meeting.wait()] * 2)
        assert list(logs) == [alone, alone]


@every_solver
def test_a_black_box_keeps_its_prints_warnings_and_random_numbers(solver, capfd):
    draws, state = [], random.getstate()

    def talk(count):
        print(count)
        draws.append(random.random())
        np.log(np.zeros(1))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        count = len(calls_of(solver, talk))
    random.setstate(state)
    assert draws == [random.random() for _ in range(count)]
    random.setstate(state)
    assert capfd.readouterr().out.split() == [str(i + 1) for i in range(count)]
    assert [warning.category for warning in caught] == [RuntimeWarning] * count


@dataclass
class Design:
    """Bowls whose output `reach`, in pascals, is limited to a ball. There are three in a choice."""

    solver: str
    start: tuple = (0.1, 0.2, -0.1)
    radius: float = 0.5
    fails: object = None
    sign: int = 1
    is_choice: bool = False
    log: list = field(default_factory=list)

    def value(self, i, x):
        """That of a feasible point, and inf for any other."""
        x = np.asarray(x)
        is_out = self.reach(x) > 1e8 * (1 + self.radius) * (1 + 1e-6) or x[1] > self.top(i)
        is_failed = self.fails and self.fails(x)
        return math.inf if is_out or is_failed else np.sum((x - CENTRES[i]) ** 2) + FLOORS[i]

    def reach(self, x):
        return 1e8 * (1 + x @ x)

    def top(self, i):
        return 0.05 if i == 1 else 2

    def solve(self, **settings):
        def declare(i):
            def function(x):
                self.log.append((i, tuple(x)))
                cost = self.sign * (np.sum((x - CENTRES[i]) ** 2) + FLOORS[i])
                is_failed = self.fails and self.fails(x)
                return {"cost": cost, "reach": math.nan if is_failed else self.reach(x)}

            limits = {"reach": lm.Limit(upper=1e8 * (1 + self.radius))}
            own = {"upper": {"x": [2, self.top(i), 2]}} if i == 1 else {}
            return lm.Component(function=function, objective="cost", limits=limits, **own)

        problem = lm.Problem(
            variables=[lm.Variable(name="x", start=self.start, lower=-2, upper=2)],
            components=[declare(i) for i in range(3 if self.is_choice else 1)],
            maximize=self.sign < 0,
        )
        return problem.solve(self.solver, **{"budget": 60, **settings})

    def check(self, result, budget=60):
        assert result.nfev == len(self.log) == len(set(self.log)) <= budget
        assert all(np.abs(x).max() <= 2 and x[1] <= self.top(i) for i, x in self.log)
        assert (result.active[0], tuple(result.x)) in self.log
        assert result.limits["reach"].value == self.reach(result.x)
        least = min(self.value(*call) for call in self.log)
        assert result.limits["reach"].is_met == (least < math.inf)
        if least == math.inf:
            assert not result.success
            assert self.reach(result.x) <= min(self.reach(np.array(x)) for _, x in self.log) + 100
        else:
            assert self.sign * result.fun == self.value(result.active[0], result.x)
            # A tested point may stand for one that is lower by the limit's tolerance alone.
            assert self.sign * result.fun <= least + 1e-5


DESIGNS = {
    "feasible start": {},
    "infeasible start": {"start": (1.5, -1.5, 1.0)},
    "failed start": {"fails": lambda x: np.abs(x - (0.1, 0.2, -0.1)).max() < 1e-4},
    "failed region": {"fails": lambda x: x[0] > 0.4},
    "out of reach": {"radius": -0.5},
    "maximize": {"sign": -1},
    "choice": {"is_choice": True},
}
LIMITED = [s for s in SOLVERS if all(record.limits for record in records(s))]


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("solver", LIMITED)
def test_each_kind_of_limit(solver, name):
    design = Design(solver, **DESIGNS[name])
    if design.is_choice and not solver.startswith(("lowder", "split")):
        with pytest.raises(lm.SolverUnavailableError, match=f"'split:{solver}'"):
            design.solve()
        assert not design.log
        return
    design.check(result := design.solve())
    assert result.limits["reach"].is_met == (name != "out of reach")


@pytest.mark.parametrize("solver", LIMITED)
def test_under_limits_the_target_counts_feasible_points_and_the_journal_replays(solver, tmp_path):
    # The start is the bowl's centre, and so far below the target.
    settings = {"target": 1.0, "journal": tmp_path / "run.jsonl", "budget": 150}
    design, again = (Design(solver, start=tuple(CENTRES[0])) for _ in range(2))
    design.check(result := design.solve(**settings), 150)
    assert (result.status, result.limits["reach"].is_met) == ("target", True)
    assert (again.solve(**settings).fun, again.log) == (result.fun, [])


@pytest.mark.parametrize("solver", [s for s in SOLVERS if s not in LIMITED])
def test_other_solvers_refuse_limits_by_name_before_any_call(solver):
    design = Design(solver)
    with pytest.raises(lm.SolverUnavailableError, match=rf"'{solver}'.*no limits.*These can"):
        design.solve()
    assert not design.log


_FRESH_INTERPRETER = """
import os, runpy, signal, sys
contract = runpy.run_path(sys.argv[1])
Rig, KINDS = contract["Rig"], contract["KINDS"]
state = contract["random_state"]()
for solver in contract["REGISTRY"]:
    for name in ("fixed", "all fixed", "half-infinite", "outside start", "nan everywhere"):
        assert Rig(KINDS[name], solver).solve(budget=15).nfev >= 3
    press = lambda count: count == 8 and signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert Rig(KINDS["box"], solver, press).solve().status == "interrupted", solver
assert contract["random_state"]() == state
print("done")
"""


def test_a_fresh_interpreter_survives_stays_silent_and_exits():
    command = [sys.executable, "-W", "error", "-c", _FRESH_INTERPRETER, str(Path(__file__))]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "done\n", "")
