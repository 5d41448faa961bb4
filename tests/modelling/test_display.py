import functools

import numpy as np

import lovomodel as lm


def cost(x, price):
    raise AssertionError("a black box was called")


class Simulator:
    def __call__(self, heat):
        raise AssertionError("a black box was called")


def test_a_problem_prints_as_tables():
    problem = lm.Problem(
        name="Plant",
        variables=[
            lm.Variable(name="mix", start=[0.2, 0.8], lower=0),
            lm.Variable(name="heat", lower=1, upper=100, log=True),
        ],
        components=[
            functools.partial(cost, price=2),
            lm.Component(function=Simulator(), inputs=["heat"]),
            lm.ComponentVector(name="pair", function=lambda x: x, size=2),
            lm.Command(argv=["sim", "-q"]),
        ],
        constraints=[lm.Ball(on=["mix"], center=-5) & lm.Projection(on=["mix"], function=abs)],
        keep=2,
        maximize=True,
    )
    assert repr(problem) == str(problem)
    assert str(problem).splitlines() == [
        "Plant: maximise the sum of the 2 largest of 5 components",
        "",
        "variable    shape   lower  upper  start",
        "----------  ------  -----  -----  ----------",
        "mix         2       0      inf    [0.2, 0.8]",
        "heat (log)  scalar  1      100    10",
        "",
        "component       returns   takes",
        "--------------  --------  ---------------",
        "f0 (cost)       1 value   the flat vector",
        "f1 (Simulator)  1 value   heat",
        "pair            2 values  the flat vector",
        "f3 (sim -q)     1 value   the flat vector",
        "",
        "constraint  on   fields",
        "----------  ---  -------------------",
        "Ball        mix  center=-5, radius=1",
        "Projection  mix  abs",
    ]
    assert ">f1 (Simulator)</td>" in problem._repr_html_()


def test_a_large_problem_prints_short():
    problem = lm.Problem(
        variables=[lm.Variable(name=f"v{i}", start=np.arange(50)) for i in range(30)],
        components=[lambda x: 0] * 100,
        constraints=[lm.Halfspace(normal=np.arange(1500), offset=1)] * 20,
    )
    assert "92 more components" in str(problem)
    assert len(str(problem)) < 2500
    assert "0x" not in str(problem) + problem._repr_html_()


def test_names_stay_text(capsys):
    name = "<b>&\x1b[2J"
    variables = [lm.Variable(name=name)]
    problem = lm.Problem(name=name, variables=variables, components={name: np.sum, "b": np.cos})
    for shown in problem, problem.solve(budget=2, progress=True):
        assert "<b>" not in shown._repr_html_()
        assert "&lt;b&gt;&amp;" in shown._repr_html_()
        assert "\x1b" not in str(shown)
    assert "\x1b[2J" not in capsys.readouterr().err
