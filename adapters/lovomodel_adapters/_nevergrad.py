"""Any optimiser of nevergrad's registry."""

import difflib
import random
import sys
from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lovomodel import SolverUnavailableError, Status
from lovomodel.adapter import Adapter, Capabilities, Task
from lovomodel_adapters._radii import Length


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
    sigma: Length = 1 / 3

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
        import nevergrad as ng

        _prepare_child_process()
        _seed_other_packages()
        groups = _group_by_bounds(task)
        parts = [self._parameter(task, group) for group in groups]
        space = parts[0] if len(parts) == 1 else ng.p.Tuple(*parts)
        space.random_state = np.random.RandomState(task.seed)
        factory = ng.optimizers.registry[self.optimizer]
        workers = 1 if factory.no_parallelization else min(task.workers, task.evaluations)
        optimizer = factory(parametrization=space, budget=task.evaluations, num_workers=workers)
        order = np.argsort(np.concatenate(groups))
        while True:
            batch = [optimizer.ask() for _ in range(workers)]
            values = task.objectives(np.hstack(candidate.value)[order] for candidate in batch)
            for candidate, value in zip(batch, values, strict=True):
                optimizer.tell(candidate, value)

    def _parameter(self, task: Task, group: NDArray[np.intp]) -> Any:
        import nevergrad as ng

        parameter = ng.p.Array(init=task.start[group])
        parameter.set_mutation(sigma=self.sigma * task.scale[group])
        limits = [
            b if np.isfinite(b).all() else None for b in (task.lower[group], task.upper[group])
        ]
        if any(limit is not None for limit in limits):
            parameter.set_bounds(*limits)
        return parameter


def _group_by_bounds(task: Task) -> list[NDArray[np.intp]]:
    """Variables by which bounds they have, since nevergrad's samplers make NaN of infinite ones."""
    kinds = 2 * np.isfinite(task.lower) + np.isfinite(task.upper)
    return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]


def _prepare_child_process() -> None:
    from nevergrad.optimization import metamodel

    # nevergrad 1.0.12 calls `float` on a one-element array there, which NumPy 2.4 refuses.
    metamodel.float = lambda value: float(np.asarray(value).item())
    # The cma package would spend a second on importing it, for plots that nobody sees.
    modules: dict[str, Any] = sys.modules
    modules.setdefault("matplotlib", None)


def _seed_other_packages() -> None:
    """nevergrad runs `cma.fmin` and NLopt without a seed, and both then take one from the clock."""
    # NumPy's generator is seeded already, and cma would seed it again.
    np.random.seed = lambda seed=None: None
    with suppress(ImportError):
        import nlopt

        unseeded = nlopt.opt

        def opt(*arguments: Any) -> Any:
            # Each thread has its own generator, and nevergrad starts one for NLopt.
            nlopt.srand(random.getrandbits(31))
            return unseeded(*arguments)

        nlopt.opt = opt
