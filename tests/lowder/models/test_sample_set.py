import numpy as np
import pytest

import lovomodel as lm
from lovomodel._lowder.models.losses import Trimmed
from lovomodel._lowder.models.sample_set import SampleSet
from lovomodel._lowder.models.samples import Sample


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
    samples = SampleSet(problem, Trimmed(2), Sample(problem.start, np.ones((3, 1))), np.ones(3))
    asked.clear()
    samples.use_units(np.array(units))
    assert (samples.coordinates.dimension, asked) == (2, [])
