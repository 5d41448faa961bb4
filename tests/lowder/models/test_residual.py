import numpy as np
import pytest

import lovomodel as lm
from lovomodel._lowder.models.residual import ResidualModel
from lovomodel._problem.objective.lowest import LowestSum
from lovomodel._problem.objective.squares import ResidualRows


@pytest.mark.parametrize("units", [[1e-6, 1, 1], [1, 30, 1e3]])
def test_new_units_keep_the_hull_without_probing_it_again(units):
    asked = []

    def onto_plane(y):
        asked.append(y)
        return y - (y.sum() - 6) / 3

    problem = lm.Problem(
        variables=[lm.Variable(name="b", start=[1, 2, 3])],
        components=[lm.Residuals(function=np.sin, size=3)],
        constraints=[lm.Projection(function=onto_plane)],
        keep=2,
    )._flat()
    reads = ResidualRows.of(problem.black_boxes)
    centre = reads.sample(problem.start, [np.ones(3)])
    ResidualModel(problem, LowestSum(reads, 2), centre, np.ones(3))
    asked.clear()
    model = ResidualModel(problem, LowestSum(reads, 2), centre, np.array(units))
    assert (model.coordinates.dimension, asked) == (2, [])
