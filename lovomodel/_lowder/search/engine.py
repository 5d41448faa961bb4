"""What all the descents of one run share."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.arithmetic import engine_arithmetic
from lovomodel._lowder.descent import Descent
from lovomodel._lowder.geometry.choice import Atlas
from lovomodel._lowder.measure.calibration import calibrated_scale
from lovomodel._lowder.models.linear import LinearModel
from lovomodel._lowder.models.quadratic import QuadraticModel
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.piece import Calls, Piece, serve
from lovomodel._lowder.radii import Radii, StepRadii
from lovomodel._lowder.search.local_run import LocalRun
from lovomodel._problem.flat_problem import kept_indices, trimmed_sum

T = TypeVar("T")


class Engine:
    """Builds models and descents of one kind, and serves their calls.

    Attributes:
        entrants: Every descent of the run.
    """

    def __init__(self, evaluator: Evaluator, parameters: Parameters, is_quadratic: bool) -> None:
        self.evaluator, self.problem = evaluator, evaluator.problem
        self.parameters, self.is_quadratic = parameters, is_quadratic
        self.scale = calibrated_scale(evaluator)
        self.atlas = Atlas(self.problem, self.scale)
        self.local_runs: list[LocalRun] = []

    def model(
        self,
        components: Indices,
        x: Array,
        fun: float,
        known: Sequence[Array] = (),
        lender: SampledModel | None = None,
    ) -> SampledModel:
        """An unsampled model. The paper's linear one uses neither `known` points nor a `lender`."""
        piece = Piece(self.problem, components)
        coordinates = self.atlas.coordinates(piece.support)
        if not self.is_quadratic:
            return LinearModel(piece, coordinates, self.scale, x, fun)
        lent = None
        if (
            isinstance(lender, QuadraticModel)
            and lender.coordinates is coordinates
            and lender.hessian.any()
        ):
            lent = lender.hessian / np.abs(lender.hessian).max()
        return QuadraticModel(piece, coordinates, self.scale, x, fun, known, lent)

    def lowest_model(self, x: Array, previous: SampledModel | None = None) -> SampledModel:
        """The model of the piece that is lowest at x, among those already called there."""
        values, keep = self.evaluator.known_values(x), self.problem.keep
        components = kept_indices(values, keep)
        known: list[Array] = []
        if previous is not None:
            black_boxes = set(self.problem.owner[components].tolist())
            # The old samples are a bargain if most of their calls are paid for.
            if 3 * len(black_boxes.difference(previous.piece.black_boxes)) <= len(black_boxes):
                known = [previous.x, *previous.points[: 3 * previous.coordinates.dimension]]
        return self.model(components, x, trimmed_sum(values, keep), known, previous)

    def begin(self, model: SampledModel, **changes: float) -> LocalRun:
        """Start a descent, with `changes` to the parameters."""
        parameters = self.parameters.model_copy(update=changes) if changes else self.parameters
        radii = StepRadii(parameters) if self.is_quadratic else Radii(parameters)
        with engine_arithmetic():
            self.local_runs.append(LocalRun(Descent(model, radii, parameters)))
        return self.local_runs[-1]

    def serve(self, work: Calls[T]) -> T:
        return serve(self.evaluator, work)
