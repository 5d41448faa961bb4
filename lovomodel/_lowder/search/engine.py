"""What all the local runs on plain values share."""

from collections.abc import Sequence

import numpy as np

from lovomodel._arrays import Array, Indices, norm
from lovomodel._evaluation.evaluator import Evaluator
from lovomodel._evaluation.known import Samples
from lovomodel._lowder.calls import Calls, full_evaluations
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
from lovomodel._lowder.search.warm_run import WarmRun
from lovomodel._problem.flat_problem import kept_indices, trimmed_sum

# What a measurement at the start counts for beside a whole local run, and the unit as a share of
# the distance that such a run travelled. Chosen on seeds 0 and 2 of MIX, rewritten.
_FIRST_WEIGHT, _SHARE_OF_PATH = 0.3, 0.4
# One local run changes the curvature behind a lent unit by at most this factor.
_MOST_CHANGE = 100.0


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
        self._estimates: dict[bytes | None, float] = {}  # how many are behind measured units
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
        if lender and _key(lender.function.support) == _key(piece.support) and lender.hessian.any():
            change = lender.coordinates.offset(coordinates.moves)
            lent = change @ (lender.hessian / np.abs(lender.hessian).max()) @ change.T
            lent /= np.abs(lent).max()
        return QuadraticModel(piece, coordinates, x, fun, known, lent)

    def lowest_model(self, x: Array, previous: SampledModel | None = None) -> SampledModel:
        """The model of the piece that is lowest at x, among those already called there."""
        values, keep = self.evaluator.known_values(x), self.problem.keep
        components = kept_indices(values, keep)
        known: list[Array] = []
        if previous is not None:
            black_boxes = set(self.problem.owner[components].tolist())
            # The old samples are worth using if most of their calls are paid for.
            if 3 * len(black_boxes.difference(previous.function.black_boxes)) <= len(black_boxes):
                known = [previous.x, *previous.points[: 3 * previous.coordinates.dimension]]
        return self.model(components, x, trimmed_sum(values, keep), known, previous)

    def begin(self, model: SampledModel, **changes: float) -> LocalRun:
        """Start a local run, with `changes` to the parameters."""
        parameters = self.parameters.model_copy(update=changes) if changes else self.parameters
        precision = Precision(self.problem, parameters.delta_min, self.tolerance)
        if self.evaluator.best.history:
            precision.top = self.evaluator.best.first
        arguments, known = (model, parameters, precision, self._lend_units), self._known(model)
        self.local_runs.append(WarmRun(*arguments, known) if known else LocalRun(*arguments))
        self.local_runs[-1].descent.width = self.width(model, sharers=1)
        self.local_runs[-1].checks.is_first = len(self.local_runs) == 1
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
        (values,) = yield from full_evaluations(self.evaluator, [x])
        if not trimmed_sum(values, self.problem.keep) < model.fun:
            return None
        lower = self.lowest_model(x, model)
        log.info("%s gives way to %s, which is lower here", model.function, lower.function)
        yield from lower.sample(radius)
        return lower

    def refine_units(self, run: LocalRun) -> None:
        """Average in what a local run has learnt, if the units had to be measured at all.

        A measurement at the start sees one component from afar. The curvature at each minimum, and
        the distance to it, make a better guess for the components that are still to come.
        """
        model, key = run.model, _key(run.model.function.support)
        if key not in self._estimates or not run.has_learnt_curvature:
            return
        coordinates, self._estimates[key] = self._coordinates[key], self._estimates[key] + 1
        change = model.coordinates.offset(coordinates.moves)
        curvatures = np.einsum("ij,jk,ik->i", change, model.hessian, change)
        if not (curvatures > 0).all():
            return
        factors = (np.median(curvatures) / curvatures).clip(1 / _MOST_CHANGE, _MOST_CHANGE) ** 0.5
        travelled = norm(coordinates.offset(model.x - run.start) / factors)
        factors *= np.clip(travelled * _SHARE_OF_PATH, _MOST_CHANGE**-0.5, _MOST_CHANGE**0.5)
        self._coordinates[key] = coordinates.along(np.diag(factors ** (1 / self._estimates[key])))

    def _known(self, model: SampledModel) -> Samples | None:
        """The piece's values from other runs, if the model is to go on from the lowest of them."""
        known = self.evaluator.known
        if known is None or not self.is_quadratic or not model.coordinates.dimension:
            return None
        samples = known.samples(model.function.components)
        is_enough = np.isfinite(samples.values).sum() > model.coordinates.dimension
        # A restart lies above them, and would be drawn back into their basin.
        return samples if is_enough and samples.values.min() >= model.fun else None

    def _lend_units(self, model: SampledModel) -> None:
        key = _key(model.function.support)
        self._coordinates[key], self._estimates[key] = model.coordinates, _FIRST_WEIGHT


def _key(support: Indices | None) -> bytes | None:
    return None if support is None else support.tobytes()
