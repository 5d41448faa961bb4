"""What a run does once its values have proved noisy: descend on a regression, and sharpen it."""

from typing import NamedTuple

import numpy as np

from lovomodel._lowder.calls import Calls, observe
from lovomodel._lowder.descent import Descent, Ending, Goal, learn
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.noise import noise_at
from lovomodel._lowder.measure.stencil import stencil_at
from lovomodel._lowder.measure.units import axes_for_noise
from lovomodel._lowder.models.model import Model
from lovomodel._lowder.models.response_surface import ResponseSurface
from lovomodel._lowder.run.context import Context
from lovomodel._lowder.run.old_calls import spaced_points
from lovomodel._problem.objective.lowest import LowestSum
from lovomodel._problem.objective.values import Sum

# The outer samples lie at about so many units, and a step that nothing tests goes no farther.
_SAMPLED = 1.5


class Noise(NamedTuple):
    """What is known of the noise when regressions take over.

    Attributes:
        declared: The user's σ of an output; 0 if there is none.
        finest: The change in f that counts as none.
        is_reported: Whether the user has asked for estimates. If not, they only lead the way.
        follows_search: Whether the search on exact values had come to its end.
    """

    declared: float
    finest: float
    rng: np.random.Generator
    is_reported: bool
    follows_search: bool


def surface_for(context: Context, model: Model, noise: float, known: Noise) -> ResponseSurface:
    """One that goes on from this model. For a subset it also covers what its calls give anyway."""
    problem, objective, guess = context.problem, model.objective, model.expansion()
    if len(objective.reads) > 1:
        reads = context.method.outputs.of(problem.black_boxes)
        reads = reads.only(np.flatnonzero(np.isin(reads.owners, objective.reads.black_boxes)))
        coordinates = coordinates_for(problem, reads.support, problem.scale)
        objective = LowestSum(reads, problem.keep)
        guess = Expansion.level(guess.piece, coordinates, model.x, model.fun)
    return ResponseSurface(objective, guess, noise, known.rng)


def sharpen(context: Context, descent: Descent[ResponseSurface], noise: Noise) -> Calls[Ending]:
    """Round after round, each with more samples. Only the race ends it, unless it runs off."""
    surface = descent.model
    yield from _begin(context, surface, noise)
    while (yield from descent.run(Goal())) is not Ending.UNBOUNDED:
        yield from end_round(descent)
        log.info(
            "%s is %.8g ± %.2g, about %.2g above its minimum, with noise of %.2g",
            *(surface.piece, surface.fun, surface.error, surface.gap, surface.noise),
        )
    return Ending.UNBOUNDED


def end_round(descent: Descent[ResponseSurface]) -> Calls[None]:
    yield from descent.step_once(_SAMPLED)
    descent.model.end_round()


def _begin(context: Context, surface: ResponseSurface, known: Noise) -> Calls[None]:
    """Measure the noise in f and the units that suit it, and take in the calls that are paid."""
    problem, guess, noise = context.problem, surface.expansion(), surface.noise
    (centre,) = yield from observe(surface.objective.reads, [guess.x])
    piece = surface.objective.piece_at(centre)
    total = Sum(problem.objective.reads.only(piece.components))
    stencil = yield from stencil_at(total, guess.coordinates, guess.x)
    least = max(piece.noise_from_outputs(known.declared, stencil.fun), known.finest)
    if noise <= known.finest and not known.declared:
        noise = yield from noise_at(stencil, least)
    noise = max(noise, least)
    axes = yield from axes_for_noise(stencil, guess, noise)
    surface.begin(problem, axes, noise, least, centre)
    yield from learn(surface, [guess.x, *spaced_points(context, surface)])
