"""What all the local runs on plain values share."""

from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, Indices
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._lowder.calls import Calls
from lovomodel._lowder.geometry.choice import coordinates_for
from lovomodel._lowder.geometry.coordinates import ScaledCoordinates
from lovomodel._lowder.log import log
from lovomodel._lowder.measure.optimality import Precision
from lovomodel._lowder.models.linear import LinearModel
from lovomodel._lowder.models.quadratic import QuadraticModel
from lovomodel._lowder.models.sampled import SampledModel
from lovomodel._lowder.parameters import Parameters
from lovomodel._lowder.piece import Piece
from lovomodel._lowder.search.local_run import LocalRun
from lovomodel._problem.flat_problem import kept_indices, trimmed_sum


class Engine:
    """Builds models and local runs of one kind, and makes their index swaps.

    Attributes:
        local_runs: Every one that has begun.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        parameters: Parameters,
        is_quadratic: bool,
        tolerance: float | None = None,
    ) -> None:
        self.evaluator, self.problem = evaluator, evaluator.problem
        self.parameters, self.is_quadratic, self.tolerance = parameters, is_quadratic, tolerance
        self.local_runs: list[LocalRun] = []
        self._coordinates: dict[bytes | None, ScaledCoordinates] = {}

    def coordinates(self, support: Indices | None = None) -> ScaledCoordinates:
        """The best guess for a new piece: the units last measured in the same variables."""
        if (key := _key(support)) not in self._coordinates:
            self._coordinates[key] = coordinates_for(self.problem, support, self.problem.scale)
        return self._coordinates[key]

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
        coordinates = self.coordinates(piece.support)
        if lender and len(components) > 1 and _key(lender.function.support) == _key(piece.support):
            coordinates = lender.coordinates  # neighbouring subsets have nearly the same shape
        if not self.is_quadratic:
            return LinearModel(piece, coordinates, x, fun)
        lent = None
        if lender is not None and lender.coordinates is coordinates and lender.hessian.any():
            lent = lender.hessian / np.abs(lender.hessian).max()
        return QuadraticModel(piece, coordinates, x, fun, known, lent)

    def lowest_model(self, x: Array, previous: SampledModel | None = None) -> SampledModel:
        """The model of the piece that is lowest at x, among those already called there."""
        values, keep = self.evaluator.known_values(x), self.problem.keep
        components = kept_indices(values, keep)
        known: list[Array] = []
        if previous is not None:
            black_boxes = set(self.problem.owner[components].tolist())
            # The old samples are a bargain if most of their calls are paid for.
            if 3 * len(black_boxes.difference(previous.function.black_boxes)) <= len(black_boxes):
                known = [previous.x, *previous.points[: 3 * previous.coordinates.dimension]]
        return self.model(components, x, trimmed_sum(values, keep), known, previous)

    def begin(self, model: SampledModel, **changes: float) -> LocalRun:
        """Start a local run, with `changes` to the parameters."""
        parameters = self.parameters.model_copy(update=changes) if changes else self.parameters
        precision = Precision(self.problem, parameters.delta_min, self.tolerance)
        if history := self.evaluator.best.history:
            precision.top = history[0][1]
        self.local_runs.append(LocalRun(model, parameters, precision, self._lend_units))
        self.local_runs[-1].descent.width = self.width(model, sharers=1)
        return self.local_runs[-1]

    def width(self, model: SampledModel, sharers: int) -> int:
        """How many points one of so many local runs may ask for at once."""
        return max(1, self.evaluator.width // sharers // len(model.function.black_boxes))

    def period(self, model: SampledModel) -> int:
        followed = len(model.function.black_boxes)
        others = len(self.problem.black_boxes) - followed
        if others == 0:
            return 0  # the step's own calls are a full evaluation
        nrhomax = self.parameters.nrhomax
        return max(3, 4 * others // followed) if nrhomax is None else nrhomax

    def lower(self, model: SampledModel, x: Array, radius: float) -> Calls[SampledModel | None]:
        yield [(x, index) for index in range(len(self.problem.black_boxes))]
        if not trimmed_sum(self.evaluator.known_values(x), self.problem.keep) < model.fun:
            return None
        lower = self.lowest_model(x, model)
        log.info("%s gives way to %s, which is lower here", model.function, lower.function)
        yield from lower.sample(radius)
        return lower

    def _lend_units(self, model: SampledModel) -> None:
        self._coordinates[_key(model.function.support)] = model.coordinates


def _key(support: Indices | None) -> bytes | None:
    return None if support is None else support.tobytes()
