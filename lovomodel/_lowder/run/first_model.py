"""The model with which a run begins, for each method, and its first samples."""

from collections.abc import Iterator

import numpy as np

from lovomodel._arrays import Array
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.descent import learn
from lovomodel._lowder.geometry.chart import Chart
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.models.linear import LinearModel
from lovomodel._lowder.models.model import ExactModel
from lovomodel._lowder.models.outputs import OutputModel
from lovomodel._lowder.models.quadratic import QuadraticModel
from lovomodel._lowder.models.residual import ResidualModel
from lovomodel._lowder.models.speculation import Speculation
from lovomodel._lowder.run.context import Context, Start, support_key
from lovomodel._problem.flat_problem import FlatProblem
from lovomodel._problem.objective.base import Piece, Sample

# A parent's samples are used if at most one in so many of their calls is unpaid, and then at most
# so many per variable, which costs no more than new first samples would.
_MOSTLY_PAID = 3


def linear_model(context: Context, start: Start) -> ExactModel:
    """The paper's, which takes nothing but coordinates from other runs."""
    piece, centre = _piece_at(context, start)
    coordinates = _coordinates(context, piece, _relative(piece, start.parent))
    return LinearModel(context.problem, piece, coordinates, centre)


def quadratic_model(context: Context, start: Start) -> ExactModel:
    piece, centre = _piece_at(context, start)
    # Alternatives often share a shape. A subset is like only the one that it replaces.
    prior = context.prior if len(piece.components) == 1 else None
    relative = _relative(piece, start.parent or prior)
    coordinates, prior_hessian = _coordinates(context, piece, relative), None
    if isinstance(relative, QuadraticModel) and (hessian := relative.hessian).any():
        change = relative.coordinates.offset(coordinates.moves)
        prior_hessian = change @ (hessian / np.abs(hessian).max()) @ change.T
        prior_hessian /= np.abs(prior_hessian).max()
    shared = _inherited_points(piece, start.parent) if start.continues else start.shared
    return QuadraticModel(context.problem, piece, coordinates, centre, shared, prior_hessian)


def residual_model(context: Context, start: Start) -> ExactModel:
    problem, parent = context.problem, start.parent
    if isinstance(parent, ResidualModel) and start.continues:
        return parent.branch(start.objective)
    units = parent.units if isinstance(parent, ResidualModel) else problem.scale
    centre = context.record.samples.at(start.x, start.objective.reads)
    return ResidualModel(problem, start.objective, centre, units)


def output_model(context: Context, start: Start) -> ExactModel:
    reads = start.objective.reads
    centre = context.record.samples.at(start.x, reads)
    return OutputModel(context.problem, start.objective, context.coordinates(reads.support), centre)


def opening_points(problem: FlatProblem, index: int, radius: float) -> Iterator[Array]:
    """The first samples of an alternative's model at its start, and then those for curvature."""
    box, problem = problem.black_boxes[index], problem.alternative(index)
    coordinates = coordinates_for(problem, box.support, problem.scale)
    chart = Chart.first(problem, coordinates, problem.start, is_plain=not box.has_limits)
    return map(chart.from_frame, Speculation().around(*chart.frame, radius))


def take_first_points(model: ExactModel, radius: float) -> Calls[None]:
    for points in model.first_points(radius):
        yield from learn(model, points)


def _piece_at(context: Context, start: Start) -> tuple[Piece, Sample]:
    """The lowest piece among the components that have been called at the start."""
    samples = context.record.samples
    piece = start.objective.piece_at(samples.at(start.x, start.objective.reads))
    return piece, samples.at(start.x, piece.reads)


def _relative(piece: Piece, model: ExactModel | None) -> ExactModel | None:
    """The same model, if it moves the piece's variables."""
    key = support_key(piece.reads.support)
    return model if model and support_key(model.objective.reads.support) == key else None


def _coordinates(context: Context, piece: Piece, relative: ExactModel | None) -> ScaledCoordinates:
    if relative and len(piece.components) > 1:
        return relative.coordinates  # neighbouring subsets have nearly the same shape
    return context.coordinates(piece.reads.support)


def _inherited_points(piece: Piece, parent: ExactModel | None) -> list[Array]:
    if not isinstance(parent, QuadraticModel):
        return []
    unpaid = set(piece.reads.black_boxes).difference(parent.piece.reads.black_boxes)
    if _MOSTLY_PAID * len(unpaid) > len(piece.reads.black_boxes):
        return []
    return [parent.x, *parent.points[: _MOSTLY_PAID * parent.coordinates.dimension]]
