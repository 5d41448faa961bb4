import zlib

import numpy as np
import pytest

import lovomodel as lm

_CENTRE = np.array([0.3, -1.2, 2.0])
_MATRIX = np.array([[2, 1, 0], [1, 3, 1], [0, 1, 1.5]])


class Bowl:
    """A rotated quadratic in three variables, with a minimum of 0."""

    centre, matrix = _CENTRE, _MATRIX

    def __call__(self, x):
        return (x - self.centre) @ self.matrix @ (x - self.centre)


@pytest.fixture
def bowl():
    return Bowl()


@pytest.fixture
def rosenbrock():
    return lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@pytest.fixture
def problem():
    def declare(components, keep=1, constraints=(), **variable):
        variables = [lm.Variable(name="x", **variable)]
        return lm.Problem(
            variables=variables, components=components, keep=keep, constraints=constraints
        )

    return declare


@pytest.fixture
def chance():
    """A uniform number in [0, 1) that is keyed by the point."""
    return lambda x, salt=0: np.random.default_rng([zlib.crc32(x.tobytes()), salt]).random()


@pytest.fixture(params=["lowder", "lowder-linear"])
def native(request):
    return request.param
