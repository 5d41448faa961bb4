"""The first model of a fit, from the residuals that other runs have paid for."""

import numpy as np

from lovomodel._evaluation.known import Known
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.units import UNEVEN
from lovomodel._lowder.models.gauss_newton import GaussNewton
from lovomodel._lowder.models.samples import observe

# Differences over fewer units than this are mostly rounding: it is about the root of its size.
_CLOSEST = 1e-7


def recalled(known: Known, origin: GaussNewton, radius: float) -> Calls[GaussNewton | None]:
    """A model like `origin` on its known neighbours, if they can stand in for a measurement.

    They must be poised for steps of this radius, and leave no doubt of the units.
    """
    n = origin.coordinates.dimension
    points = known.samples(np.arange(origin.problem.r)).points
    distances = np.linalg.norm(origin.coordinates.offset(points - origin.x), axis=1)
    rows = np.argsort(distances, kind="stable")
    rows = rows[distances[rows] > _CLOSEST][: origin.size]
    if not 0 < n <= len(rows):
        return None
    model = GaussNewton(origin.problem, origin.loss, origin.centre, origin.units)
    model.recall((yield from observe(origin.problem, list(points[rows]))))
    if len(model.others) < n or (not model.is_linear and model.renewal(radius, 1)):
        return None
    changes = np.sqrt(model.sensitivity.diagonal())
    is_even = max(changes.max(), model.residual_norm) < UNEVEN * changes.min()
    if not (is_even and model.is_determined):
        return None
    model.rescale()
    log.info("%s goes on from %d known points", model.function, len(model.others))
    return model
