"""A local run on noisy values: measure the noise, descend on a regression, then sharpen it."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._lowder.calls import Calls, Paused
from lovomodel._lowder.descent import Descent, Ending
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates, units_of
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.expansion import Expansion
from lovomodel._lowder.measure.noise import noise_at
from lovomodel._lowder.measure.stencil import Line, Stencil, stencil_at
from lovomodel._lowder.models.observations import CalledPoints, Responses
from lovomodel._lowder.models.response_surface import ResponseSurface
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.piece import Piece
from lovomodel._lowder.radii import StepRadii
from lovomodel._problem.flat_problem import FlatProblem

# The first samples lie where curvature has raised f by so many times its noise. The lines that find
# them start between these many units, and may overshoot that rise by the given factor.
_RISE, _FIRST_STEPS, _LEEWAY = 10.0, (0.01, 0.1), 15.0
# One try shortens a line by at most this factor, as a huge value may be a mere penalty.
_SHORTEST = 0.05
# Older points that are closer than this many units may share their error, so one stands for all.
_SPACING = 0.03
# Each round wants this many times the samples of the last.
_GROWTH = 1.25
# The outer samples lie at about so many units, and a step that nothing tests goes no farther.
_SAMPLED = 1.5


class Lead(NamedTuple):
    """Where a noisy local run starts, and what is known there.

    Attributes:
        noise: The standard deviation of f; 0 if none has shown.
        has_ended: Whether an interpolating descent ended or was parked there.
    """

    responses: Responses
    guess: Expansion
    noise: float = 0.0
    has_ended: bool = False

    @property
    def can_move(self) -> bool:
        return self.guess.coordinates.dimension > 0


@dataclass(frozen=True, eq=False)
class Sampling:
    """What the noisy local runs share.

    Attributes:
        declared: The user's σ of an output; 0 if there is none.
        finest: The change in f that counts as none.
    """

    problem: FlatProblem
    parameters: Parameters
    observations: CalledPoints
    rng: np.random.Generator
    width: int
    is_fit: bool
    declared: float
    finest: float

    def responses(self, subset: Indices) -> Responses:
        """With `keep > 1` a model also covers the other components of the subset's black boxes."""
        problem = self.problem
        if self.is_fit:
            subset = np.arange(problem.r)
        elif problem.keep > 1:
            subset = np.flatnonzero(np.isin(problem.owner, problem.owner[subset]))
        return Responses(problem, subset, self.is_fit)

    def lead(self, subset: Indices, x: Array, fun: float) -> Lead:
        """One of which nothing is known but a value."""
        problem, responses = self.problem, self.responses(subset)
        support = Piece(problem, responses.components).support
        coordinates = coordinates_for(problem, support, problem.scale)
        n = coordinates.dimension
        return Lead(responses, Expansion(coordinates, x, fun, np.zeros(n), np.zeros((n, n))))

    def declared_in_f(self, rows: Array) -> float:
        """What the declared noise of these outputs gives their sum, or their sum of squares."""
        if not self.is_fit:
            return self.declared * math.sqrt(len(rows))
        scatter = rows.size * self.declared**2
        return self.declared * math.sqrt(4 * max(float((rows**2).sum()) - scatter, 0) + 2 * scatter)


class NoisyRun:
    """It is served a batch at a time, for as long as its owner thinks that worth the calls.

    Attributes:
        model: `None` until its first samples are in.
        gap: How far above its minimum it is expected to be; inf during its first descent.
        calls: How many it has been served.
        is_exhausted: Whether its model is full, or floating point has no new points near x.
    """

    def __init__(self, lead: Lead, sampling: Sampling) -> None:
        self.lead, self._sampling = lead, sampling
        self.model: ResponseSurface | None = None
        self.gap, self.calls, self.iterations = math.inf, 0, 0
        self._last, self.is_exhausted = math.inf, False
        self.work = Paused(self._run())

    @property
    def fun(self) -> float:
        return self.lead.guess.fun if self.model is None else self.model.fun

    @property
    def noise(self) -> float:
        return self.lead.noise if self.model is None else self.model.noise

    @property
    def error(self) -> float:
        return self.noise if self.model is None else self.model.error

    @property
    def cost(self) -> int:
        """The calls that its next batch takes."""
        return self._sampling.observations.cost(self.work.requests or ())

    def advance(self) -> Calls[None]:
        self.calls += self.cost
        yield from self.work.advance()

    def step_to_minimiser(self) -> Calls[None]:
        """Take the model's step, however little it promises."""
        assert self.model is not None
        yield from self.model.learn([self.model.propose(_SAMPLED).x])
        # A round that gained much shows that the model did not see all that is to be had.
        fall = self._last - self.model.fun - 2 * self.model.error
        self.gap, self._last = max(self.model.gap(), fall), self.model.fun + 2 * self.model.error

    def _run(self) -> Calls[Ending]:
        model = self.model = yield from self._first_model()
        radii = StepRadii(self._sampling.parameters)
        radii.floor = 1.0  # δ stays at one unit, and the model suits its units to the noise
        descent = Descent(model, radii, self._sampling.parameters)
        descent.width = max(1, self._sampling.width // len(model.responses.black_boxes))
        while True:
            radii.reset(1.0, 2.0)
            before = self.calls
            if (yield from descent.run()) is Ending.UNBOUNDED:
                return Ending.UNBOUNDED
            yield from self.step_to_minimiser()
            self.iterations = descent.iterations
            self.is_exhausted = self.calls == before or model.is_full
            log.info(
                "%s is %.8g ± %.2g, about %.2g above its minimum, with noise of %.2g",
                *(model.function, model.fun, model.error, self.gap, model.noise),
            )
            model.wanted = math.ceil(_GROWTH * model.samples_nearby()) + 1

    def _first_model(self) -> Calls[ResponseSurface]:
        sampling, problem = self._sampling, self._sampling.problem
        responses, guess, noise, _ = self.lead
        (rows,) = yield from responses.observe([guess.x])
        kept = responses.kept(rows)
        piece = Piece(problem, responses.components[kept])
        stencil = yield from stencil_at(piece, guess.coordinates, guess.x)
        least = max(sampling.declared_in_f(rows[kept]), sampling.finest)
        if noise <= sampling.finest and not sampling.declared:
            noise = yield from noise_at(stencil, least)
        stencil.noise = noise = max(noise, least)
        coordinates = yield from _spaced_for_noise(stencil, guess, noise)
        widths = problem.region.upper - problem.region.lower
        longest = np.minimum(np.maximum(problem.scale, 10 * units_of(coordinates)), widths)
        longest[longest == 0] = 1.0
        model = ResponseSurface(
            responses, coordinates, guess.x, noise, least, longest, sampling.rng
        )
        known = sampling.observations.points(responses.black_boxes)
        yield from model.begin(_thinned(coordinates, guess.x, known))
        return model


def _spaced_for_noise(stencil: Stencil, guess: Expansion, noise: float) -> Calls[ScaledCoordinates]:
    """Measure the units over which f bends clear of its noise."""
    rise = _RISE * noise
    lengths = np.sqrt(2 * rise / np.abs(guess.hessian.diagonal())).clip(*_FIRST_STEPS)
    steps = stencil.axes(lengths)
    lines = yield from stencil.lines(steps, partial(_to_rise, rise), is_two_sided=True)
    for step, line in zip(steps, lines, strict=True):
        length = np.linalg.norm(line.step) / np.linalg.norm(step) or 1.0
        step *= length * math.sqrt(rise / max(abs(float(line.bend[0])), 2 * noise))
    return guess.coordinates.along(steps)


def _to_rise(rise: float, line: Line, _: Line | None) -> float:
    if line.change < rise:
        return 3.0
    excess = abs(float(line.bend[0])) / rise
    return max(1 / math.sqrt(excess), _SHORTEST) if excess > _LEEWAY else 1.0


def _thinned(coordinates: ScaledCoordinates, x: Array, points: list[Array]) -> list[Array]:
    offsets, chosen = coordinates.offset(np.array([x, *points]) - x), [0]
    for index in range(len(points), 0, -1):
        if np.linalg.norm(offsets[chosen] - offsets[index], axis=1).min() > _SPACING:
            chosen.append(index)
    return [points[index - 1] for index in chosen[1:]]
