from collections import namedtuple
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

import lovomodel as lm

X = lm.Variable(name="x", lower=[0, None], upper=[np.inf, 3], start=np.ones(2))
SETS = [
    lm.Box(upper=[1, np.inf]),
    lm.Ball(center=[0, 1], radius=2, on=["x"]),
    lm.L1Ball(center=[0, 1], radius=2, on=["x"]),
    lm.Halfspace(normal=[1, 2], offset=3),
    lm.Linear(matrix=np.eye(2), upper=1),
    lm.Simplex(total=2),
    lm.Ellipsoid(matrix=np.eye(2)),
    lm.SecondOrderCone(),
    lm.Intersection(on=["x"], sets=[lm.Simplex() & lm.Ball(), lm.Box(lower=0)]),
]
COMMAND = lm.Command(argv=["sim", Path("deck"), 3], timeout=np.inf, env={"A": "b"})
PROGRAMS = [
    lm.Component(function=COMMAND, args=[Path("a"), np.int64(2), 0.5, (1, 2), np.inf]),
    lm.ComponentVector(function=COMMAND, size=2, inputs=["x"]),
    lm.Residuals(function=COMMAND, size=2, name="fit"),
]


@dataclass
class Model:
    gain: float

    def __call__(self, x, *args):
        return self.gain * x


@pytest.mark.parametrize(
    "declared",
    [
        X,
        lm.Variable(name="k", start=2, log=True),
        *SETS,
        lm.PSDCone() & lm.SecondOrderCone(),
        COMMAND,
        *PROGRAMS,
        lm.Problem(variables=[X], components=PROGRAMS, constraints=SETS, keep=2),
        lm.Problem(variables=[X], components={"a": COMMAND}, maximize=True),
        lm.Lowder(explore=False),
        *(info.options() for info in lm.solvers()),
    ],
    ids=lambda declared: type(declared).__name__,
)
def test_a_dump_reads_back_equal(declared):
    kind = type(declared)
    assert kind.model_validate(declared.model_dump()) == declared
    assert kind.model_validate(declared.model_dump(exclude_unset=True)) == declared
    assert kind.model_validate_json(declared.model_dump_json()) == declared


def test_a_users_functions_and_arguments_come_back_whole():
    args = Model(2), [Model(3)], namedtuple("Pair", "a b")(1, 2), np.arange(3), {"k": (1, 2)}
    problem = lm.Problem(
        variables=[X],
        components=[np.sum, lm.ComponentVector(function=Model(1), size=2, args=args)],
        constraints=[
            lm.Projection(function=Model(1)),
            lm.Convex(inputs=["x"], constraints=lambda x: [x <= 2]),
        ],
    )
    back = lm.Problem.model_validate(problem.model_dump())
    assert back == problem
    assert back.components[1].args[2].b == 2


def test_a_program_gets_the_words_that_it_was_declared_with():
    assert list(map(str, PROGRAMS[0].args)) == ["a", "2", "0.5", "(1, 2)", "inf"]


def test_released_dumps_read():
    variable = '{"name":"x","shape":[2],"lower":[0.0,null],"upper":[null,3.0],"start":[1.0,1.0],"scale":null}'  # noqa: E501
    assert lm.Variable.model_validate_json(variable) == X
    assert lm.Box.model_validate_json('{"on":null,"lower":null,"upper":[1.0,null]}') == SETS[0]
    dump = {
        "variables": (
            {
                "name": "x",
                "shape": (),
                "lower": -np.inf,
                "upper": np.inf,
                "start": None,
                "scale": None,
            },
        ),
        "components": ({"function": sum, "name": None, "inputs": None, "args": ()},),
        "constraints": (),
        "keep": 1,
        "name": None,
    }
    declared = lm.Problem(variables=[lm.Variable(name="x")], components=[sum])
    assert lm.Problem.model_validate(dump) == declared


@pytest.mark.parametrize(
    ("dump", "fault"),
    [
        ({"on": None}, "a dict must name its set"),
        ({"type": "Bal"}, "did you mean 'Ball'"),
        ({"type": "Ball", "radius": -1}, r"constraints\.0\.radius"),
    ],
)
def test_a_bad_dump_of_a_set_is_named(dump, fault):
    with pytest.raises(ValidationError, match=fault):
        lm.Problem(variables=[X], components=[sum], constraints=[dump])
