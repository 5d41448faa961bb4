"""A fitted model at new predictors, with its standard error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lovomodel._arrays import Array
from lovomodel._fitting.data.alignment import common_index
from lovomodel._fitting.data.table import Table
from lovomodel._fitting.labelling import like_y
from lovomodel._fitting.misfit import Misfit
from lovomodel._fitting.parameters import Parameters
from lovomodel._problem.flat_problem import FlatProblem

# The step of the central differences, in standard errors. Curvature enters with its square, and
# the model's own rounding with its inverse.
_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Prediction:
    """What `FitReport.predict` calls.

    Attributes:
        best: The fitted parameters, as the flat vector that solvers see.
        root: A matrix whose outer product is their covariance; `None` if that is not known.
    """

    model: Callable[..., Any]
    table: Table
    parameters: Parameters
    problem: FlatProblem
    best: Array
    root: Array | None

    def __call__(self, x: Any) -> tuple[Any, Any]:
        table = self._table(x)
        misfit = Misfit(self.model, table, self.parameters)

        def values_at(point: Array) -> Array:
            return misfit(**self.problem.variables(point)).ravel()

        values = values_at(self.best) if len(table.rows) else np.empty(0)
        errors = np.full_like(values, np.nan)
        if self.root is not None and len(values):
            errors = self._errors(values_at, self.root, len(values))
        row = 0 if _is_one_value(x) else slice(None)
        return like_y(table, values)[row], like_y(table, errors)[row]

    def _table(self, x: Any) -> Table:
        """With y = 0 and sigma = 1, the misfit is the model itself."""
        predictors, y = self.table.predictors.at(x), self.table.y
        zeros = np.zeros((len(predictors.is_whole), *y.shape[1:]), dtype=y.dtype)
        rows = np.flatnonzero(predictors.is_whole)
        index = common_index(predictors.given, len(zeros))
        return replace(
            self.table, predictors=predictors, y=zeros, sigma=np.array(1.0), index=index, rows=rows
        )

    def _errors(self, values_at: Callable[[Array], Array], root: Array, size: int) -> Array:
        """The norm of the slopes along the columns of the root. No point leaves the set."""
        count, project = root.shape[1], self.problem.region.project
        moves, changes = np.zeros((count, len(root))), np.zeros((count, size))
        for axis, step in enumerate(_STEP * root.T):
            ahead, behind = project(self.best + step), project(self.best - step)
            moves[axis], changes[axis] = ahead - behind, values_at(ahead) - values_at(behind)
        # A projection may have bent the moves, so they are read back in standard errors.
        units = np.abs(root).max(axis=1, initial=np.finfo(float).tiny)[:, None]
        is_free = (root != 0).any(axis=1)
        steps = np.linalg.lstsq((root / units)[is_free], moves.T[is_free] / units[is_free])[0]
        errors: Array = np.linalg.norm(np.linalg.pinv(steps.T) @ changes, axis=0)
        return errors

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        """It pickles as `None`, so that a result can be saved and read without its model."""
        return type(None), ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def _is_one_value(x: Any) -> bool:
    """Whether it is a lone number, date or quantity. An array of no axes gives one row."""
    if isinstance(x, Mapping | tuple | list) or type(x) is np.ndarray:
        return False
    return not hasattr(x, "columns") and np.ndim(x) == 0
