import json
import random
from pathlib import Path

import numpy as np
import pytest

import lovomodel as lm
from lovomodel._cli import main

PROBLEM = lm.Problem(
    variables=[
        lm.Variable(name="a", start=0.3, lower=0.01, upper=50, log=True),
        lm.Variable(name="b", start=0),
    ],
    components=[lm.Component(name="near"), lm.Component(name="far")],
)


def measure(component, x):
    centre = 1 if component == "near" else 3
    return float(np.sum(np.cosh(np.array([np.log(x[0]), x[1]]) - centre))) - centre


def opened(journal=None, **settings):
    return lm.Study(PROBLEM, journal=journal, **{"batch": 4, "asynchronous": True} | settings)


def turn(study, rng):
    """Tell one or two of the calls that wait. Returns the ids of all that did."""
    calls = study.ask()
    for call in rng.sample(calls, min(len(calls), rng.randint(1, 2))):
        study.tell(call, measure(call.component, call.x))
    return [call.id for call in calls]


@pytest.mark.parametrize("seed", range(5))
def test_any_order_of_the_answers_gives_the_tested_answer(seed):
    rng = random.Random(seed)
    with opened() as study:
        while ids := turn(study, rng):
            assert len(ids) <= 4
        result = study.result()
    assert (result.status, result.active, result.fun) == ("converged", [1], pytest.approx(-1))


def test_a_study_that_is_opened_again_and_again_takes_the_same_path(tmp_path):
    rng = random.Random(0)
    with opened() as study:
        path = list(iter(lambda: turn(study, rng), []))
        whole = study.result()
    rng = random.Random(0)
    for first in range(0, len(path), 7):
        with opened(tmp_path / "run.jsonl") as study:
            for ids in path[first : first + 7]:
                assert turn(study, rng) == ids
    for _ in range(2):
        with opened(tmp_path / "run.jsonl") as study:
            assert study.ask() == []
            assert whole == study.result().model_copy(update={"elapsed": whole.elapsed})


@pytest.mark.parametrize("change", ["batch", "default", "lost list", "deleted line"])
def test_off_its_path_a_study_keeps_its_answers_and_the_calls_under_way(tmp_path, change):
    journal, rng = tmp_path / "run.jsonl", random.Random(1)
    with opened(journal, asynchronous=change != "default") as study:
        for _ in range(9):
            turn(study, rng)
        under_way = set(study.ask())
    lines = journal.read_text().splitlines(keepends=True)
    if change == "lost list":
        Path(f"{journal}.asked").unlink()
        under_way = set()
    elif change == "deleted line":
        journal.write_text("".join(lines[:3] + lines[4:]))
    batch = 6 if change == "batch" else 4
    for _ in range(2):
        with opened(journal, batch=batch) as study:
            assert under_way <= set(study.ask())
    with opened(journal, batch=batch) as study:
        for call in under_way:
            study.tell(call, measure(call.component, call.x))
        while turn(study, rng):
            pass
        result = study.result()
    assert (result.status, result.fun) == ("converged", pytest.approx(-1))
    entries = map(json.loads, journal.read_text().splitlines()[1:])
    calls = [(entry["component"], *entry["x"]) for entry in entries]
    assert len(calls) == len(set(calls)) == result.nfev


def test_an_error_that_ended_a_study_is_asked_for_again(tmp_path):
    with opened(tmp_path / "run.jsonl", on_error="raise") as study:
        first, second, *_ = study.ask()
        study.tell(first, RuntimeError("the rig leaked"))
        with pytest.raises(lm.BlackBoxError, match="leaked"):
            study.ask()
        study.tell(second, 1)
    with opened(tmp_path / "run.jsonl", on_error="raise") as study:
        assert first in study.ask()
        assert second not in study.ask()


FILE = """
[[variables]]
name = "t"
start = 0
[[components]]
name = "f"
[[components]]
name = "g"
[solve]
journal = "run.jsonl"
workers = 3
asynchronous = true
"""


def test_the_commands_ask_and_tell_one_value_at_a_time(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("lab.toml").write_text(FILE)
    rng, untold = random.Random(0), set()

    def ask():
        assert main(["ask", "lab.toml", "--json"]) == 0
        printed = capsys.readouterr()
        assert printed.err == ""
        return json.loads(printed.out)

    while calls := (state := ask())["calls"]:
        ids = {call["id"] for call in calls}
        assert untold <= ids
        call = rng.choice(calls)
        centre, untold = "fg".index(call["component"]) + 1, ids - {call["id"]}
        assert (
            main(["tell", "lab.toml", call["id"], repr((call["x"][0] - centre) ** 2 - centre)]) == 0
        )
    assert (state["result"]["status"], state["result"]["fun"]) == ("converged", pytest.approx(-2))
    for id_ in untold:
        assert main(["tell", "lab.toml", id_, "-100"]) == 0
    again = ask()
    assert (again["calls"], again["result"]["fun"]) == ([], state["result"]["fun"])
