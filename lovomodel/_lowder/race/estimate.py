"""What the regressions of several runs say together."""

import math
from collections.abc import Sequence

import numpy as np

from lovomodel._evaluation.incumbent import Estimate
from lovomodel._lowder.models.model import Model
from lovomodel._lowder.models.response_surface import SIGNIFICANT, ResponseSurface
from lovomodel._problem.flat_problem import FlatProblem


def estimate(
    problem: FlatProblem, surfaces: Sequence[ResponseSurface], fixed: Sequence[Model]
) -> Estimate:
    """The answer.

    Args:
        surfaces: Those that are fitted, the incumbent's first.
        fixed: The models of components that cannot move.
    """
    best, values, minima = surfaces[0], np.full(problem.r, np.nan), {}
    own = best.objective.reads.components
    # No component outside the incumbent's subset is to displace one of its own.
    least = np.nextafter(best.values[np.isin(own, best.piece.components)].max(), np.inf)
    for surface in surfaces:
        components = surface.objective.reads.components
        if len(components) == 1:
            minima[int(components[0])] = surface.x, surface.fun
        if (there := surface.values_at(best.x)) is not None:
            values[components] = np.maximum(there, least)
    values[own], error = best.values, best.error
    for model in fixed if problem.keep == 1 else ():
        values[model.piece.components] = model.fun  # its one value is all there is
        error = best.noise if model.fun < best.fun else error
    return Estimate(best.x, values, error, minima)


def note_on_tie(surfaces: Sequence[ResponseSurface]) -> list[str]:
    """A sentence on the lowest other piece that the noise does not separate from the first."""
    best = surfaces[0]
    tied = [
        other
        for other in surfaces[1:]
        if other.fun - best.fun < SIGNIFICANT * math.hypot(other.error, best.error)
        and not np.array_equal(other.piece.components, best.piece.components)
    ]
    if not tied:
        return []
    other = min(tied, key=lambda surface: surface.fun)
    is_single = len(best.piece.components) == 1
    both = f"{best.piece} from {other.piece}" if is_single else "the two lowest subsets"
    return [
        f"The noise cannot separate {both}: they differ by "
        f"{abs(other.fun - best.fun):.2g} ± {math.hypot(other.error, best.error):.2g}."
    ]
