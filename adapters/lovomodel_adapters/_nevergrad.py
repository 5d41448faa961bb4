"""Any optimiser of nevergrad's registry."""

import difflib
from typing import Any, Self

import numpy as np
from pydantic import Field

from lovomodel import SolverUnavailableError, Status
from lovomodel.adapter import Adapter, Capabilities, Task


class Nevergrad(Adapter):
    """A nevergrad optimiser on the objective. It has no convergence test, so it uses the budget.

    Attributes:
        optimizer: A name in `nevergrad.optimizers.registry`.
        sigma: The spread of the first samples, relative to the variables' scales.
    """

    name = "nevergrad"
    capabilities = Capabilities(
        summary="NGOpt, or any optimiser as nevergrad:NAME (nevergrad)",
        module="nevergrad",
        extra="nevergrad",
        batches=True,
    )
    isolated = True  # it draws from the global generators, prints, and leaves threads behind

    optimizer: str = "NGOpt"
    sigma: float = Field(default=1 / 3, gt=0, allow_inf_nan=False)

    @property
    def label(self) -> str:
        return self.name if self.optimizer == "NGOpt" else f"{self.name}:{self.optimizer}"

    @classmethod
    def from_variant(cls, variant: str) -> Self:
        return cls(optimizer=variant)

    def check(self) -> None:
        if self.optimizer == "NGOpt":
            return  # spare the import, which takes seconds
        from nevergrad.optimization import registry

        if self.optimizer not in registry:
            names = {name.lower(): name for name in registry}
            nearest = difflib.get_close_matches(self.optimizer.lower(), names, n=1, cutoff=0)[0]
            raise SolverUnavailableError(
                f"nevergrad has no optimiser {self.optimizer!r}. "
                f"Did you mean 'nevergrad:{names[nearest]}'?"
            )

    def minimize(self, task: Task) -> Status:
        optimizer = self._build(task)
        while True:
            batch = [optimizer.ask() for _ in range(optimizer.num_workers)]
            values = task.objectives([candidate.value for candidate in batch])
            for candidate, value in zip(batch, values, strict=True):
                optimizer.tell(candidate, value)

    def _build(self, task: Task) -> Any:
        import nevergrad as ng

        _repair_metamodel()
        space = ng.p.Array(init=task.start).set_mutation(sigma=self.sigma * task.scale)
        is_finite = np.isfinite([task.lower, task.upper])
        if is_finite.any():
            space.set_bounds(task.lower, task.upper, full_range_sampling=bool(is_finite.all()))
        space.random_state = np.random.RandomState(task.seed)
        factory = ng.optimizers.registry[self.optimizer]
        workers = 1 if factory.no_parallelization else min(task.workers, task.evaluations)
        return factory(parametrization=space, budget=task.evaluations, num_workers=workers)


def _repair_metamodel() -> None:
    """nevergrad 1.0.12 calls `float` on a one-element array there, which NumPy 2.4 refuses.

    Only the child process sees this change.
    """
    from nevergrad.optimization import metamodel

    metamodel.float = lambda value: float(np.asarray(value).item())
