import numpy as np
import pytest

import lovomodel as lm
from lovomodel import benchmarks
from lovomodel._cli import main
from lovomodel.benchmarks._noise import NoiseModel

PROBLEM = lm.Problem(
    name="bowl",
    variables=[lm.Variable(name="x", start=[2.0, 3.0])],
    components=[lambda x: 5 + x @ x],
)


@pytest.mark.parametrize(("text", "spread"), [(0.1, 0.1), ("relative:0.1", 0.5), ("cells:2", 2)])
def test_each_kind_has_its_level(text, spread):
    function = NoiseModel.read(text).apply(PROBLEM._flat(), [0]).black_boxes[0].function
    values = [function(np.array([k * 1e-4 + 5e-5, 0.0]))[0] for k in range(400)]
    assert np.std(values) == pytest.approx(spread, rel=0.15)
    is_shared = abs(function(np.array([5.1e-5, 0.0]))[0] - values[0]) < 1e-6
    assert is_shared == (text == "cells:2")


@pytest.mark.parametrize("rewrite", ["plain", "offset"])
def test_runs_are_scored_by_true_values(rewrite):
    case = benchmarks.Case(PROBLEM, 5.0)
    (run,) = benchmarks.run([case], ["cobyqa"], noise=0.1, rewrite=rewrite, gradients=20)
    assert run.estimate < 5 <= run.history[-1][1] <= run.true_value < 6
    assert (run.start_value, run.deviation) == (pytest.approx(18), 0.1)


def test_the_command_keeps_noisy_runs_apart(tmp_path, capsys):
    common = ["bench", "--suites", "trim", "--gradients", "1", "--quiet", "--folder", str(tmp_path)]
    assert main([*common, "--solvers", "nelder-mead", "--noise", "0.1", "relative:0.1"]) == 0
    assert "median gap / σ" in capsys.readouterr().out
    groups = {run.group for run in benchmarks.Runs.load(tmp_path)}
    assert groups == {"trim, added:0.1", "trim, relative:0.1"}


@pytest.mark.parametrize(
    "arguments",
    [{"noise": 0}, {"noise": "loud"}, {"noise": "pink:1"}, {"noise": 1, "stop_at": 1e-3}],
)
def test_bad_noise_is_refused(arguments):
    with pytest.raises(lm.UsageError, match="noise"):
        benchmarks.run([PROBLEM], ["lowder"], **arguments)
