"""Choosing, among the calls that are paid for, those from which a model should learn."""

from typing import NamedTuple

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.models.model import ExactModel, Model
from lovomodel._lowder.models.quadratic import capacity
from lovomodel._lowder.run.context import Context
from lovomodel._problem.objective.base import Outputs, Sample

# Shared points are so many units apart at least, as a cluster adds nothing for other components.
# It is just under the default δ₀, so that first samples count.
_SHARED_SPACING = 0.02
# They are chosen from so many times as many, which bounds the work however long a run has been.
_CANDIDATES = 10
# Noisy points that are closer than this many units may share their error, so one stands for all.
# Chosen on seed 0 of MIX, with noise that is constant in cells.
_NOISY_SPACING = 0.03


class Known(NamedTuple):
    """The calls of other solves, for one model.

    Attributes:
        nearest: As many as it can learn from, nearest first.
        first: The first point at which its objective was finite.
        values: The finite values, in the order of the calls.
    """

    nearest: list[Sample]
    first: Array
    values: Array


def known_calls(context: Context, model: ExactModel) -> Known | None:
    """`None` unless they could give a gradient, and the model is at the lowest of them."""
    samples, objective, n = context.record.samples, model.objective, model.coordinates.dimension
    if context.record.known is None or not (model.memory and n):
        return None
    points = samples.points(objective.reads, only_known=True)
    read = (samples.at(x, objective.reads) for x in points)
    pairs = np.array([(model.rate(sample), objective.value(sample.values)) for sample in read])
    values, feasible = pairs.reshape(-1, 2).T
    finite = np.flatnonzero(np.isfinite(values))
    # A restart lies above them, and would be drawn back into their basin.
    if len(finite) <= n or feasible.min() < model.fun:
        return None
    distances = np.linalg.norm(model.coordinates.offset(np.array(points) - model.x), axis=1)
    order = np.argsort(distances, kind="stable")
    order = order[(distances[order] == 0) | (distances[order] > model.closest)][: model.memory]
    nearest = [samples.at(points[index], objective.reads) for index in order]
    return Known(nearest, points[finite[0]], values[finite])


def shared_points(context: Context, reads: Outputs, since: int = 0) -> tuple[list[Array], int]:
    """Where the black box of a component was called for others, after its first so many calls.

    Returns as many as a model holds, and the number of its calls so far.
    """
    (index,), n = reads.black_boxes, context.problem.n
    if context.problem.black_boxes[index].size == 1:
        return [], 0
    points = context.record.samples.latest(index, since)
    count, most = since + len(points), capacity(n) + n
    if not points:
        return [], count
    # The first points span, and of the others a spread is enough.
    points = points[: n + 1] + points[n + 1 :: 1 + len(points) // (_CANDIDATES * most)]
    offsets = context.coordinates(reads.support).offset(np.array(points) - points[0])
    moves = np.linalg.norm(np.diff(offsets, axis=0), axis=1)
    points = [x for x, move in zip(points[1:], moves, strict=True) if move >= _SHARED_SPACING]
    return points[:n] + points[n :: 1 + len(points) // most], count


def spaced_points(context: Context, model: Model) -> list[Array]:
    """Those of a model's paid points whose errors are independent, the latest first."""
    points = context.record.samples.points(model.objective.reads)
    return _thinned(model.coordinates, model.x, points)


def _thinned(coordinates: ScaledCoordinates, x: Array, points: list[Array]) -> list[Array]:
    offsets, chosen = coordinates.offset(np.array([x, *points]) - x), [0]
    for index in range(len(points), 0, -1):
        if np.linalg.norm(offsets[chosen] - offsets[index], axis=1).min() > _NOISY_SPACING:
            chosen.append(index)
    return [points[index - 1] for index in chosen[1:]]
