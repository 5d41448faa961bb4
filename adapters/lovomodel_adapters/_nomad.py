"""NOMAD 4's mesh adaptive direct search, from PyNomadBBO."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from lovomodel import Status
from lovomodel.adapter import Adapter, Capabilities, Task
from lovomodel_adapters._magnification import magnification
from lovomodel_adapters._radii import Length

# By stop reason, since NOMAD's run flag reports the final frame as a failed start.
_STATUS = {
    "Min frame size reached": Status.CONVERGED,
    "Min mesh size reached": Status.CONVERGED,
    "Mesh minimum precision reached": Status.CONVERGED,
    "mesh index reached": Status.STALLED,
    "Maximum number": Status.STALLED,
}
# NOMAD takes time in proportion to its seed.
_SEEDS = 1_000_003


class Nomad(Adapter):
    """NOMAD on the objective.

    Attributes:
        initial_frame: The length of the first steps, relative to the variables' scales.
            By default a fifth, which is NOMAD's own choice between two bounds.
        final_frame: It has converged once its steps are this short.
        quadratic_search: Try the minimiser of a quadratic model before each poll. This saves
            calls, and takes most of NOMAD's own time.
        quadratic_poll: Choose each poll's last direction by a quadratic model.
    """

    name = "nomad"
    _is_dense = True
    capabilities = Capabilities(
        summary="Mesh adaptive direct search (NOMAD 4)",
        module="PyNomad",
        extra="nomad",
        limits=True,
    )
    isolated = True  # it has global state, takes over Ctrl-C, prints from C++ and can crash

    initial_frame: Length | None = None
    final_frame: Length = 1e-8
    quadratic_search: bool = True
    quadratic_poll: bool = True

    @model_validator(mode="after")
    def _check_frames(self) -> Self:
        if self.initial_frame is not None and self.initial_frame < self.final_frame:
            raise ValueError("initial_frame must not be below final_frame")
        return self

    def _final_radius(self) -> float:
        return self.final_frame

    def fallback(self) -> Self | None:
        # NOMAD 4.6 aborts on a flat quadratic model, as when all the values of a poll tie.
        for option in ("quadratic_poll", "quadratic_search"):
            if getattr(self, option):
                return self.model_copy(update={option: False})
        return None

    def minimize(self, task: Task) -> Status:
        import PyNomad

        # NOMAD gives up if the start fails, so failures then get a finite value.
        finite = task.objective(task.start, finite=False) == math.inf
        factor = magnification(task)

        def evaluate(point: Any) -> int:
            x = [point.get_coord(i) for i in range(task.n)]
            value = task.objective(x, finite=finite)
            point.setBBO(" ".join(map(repr, [factor * value, *_excesses(task, x)])).encode())
            return int(value < math.inf)

        outcome = PyNomad.optimize(evaluate, task.start.tolist(), [], [], self._parameters(task))
        reason = outcome["stop_reason"]
        for text, status in _STATUS.items():
            if text in reason:
                return status
        raise RuntimeError(reason)

    def _parameters(self, task: Task) -> list[str]:
        # Beside a single bound, NOMAD would take a tenth of the distance to it.
        frames = [self.initial_frame or max(scale / 5, self.final_frame) for scale in task.scale]
        return [
            f"DIMENSION {task.n}",
            "BB_OUTPUT_TYPE OBJ" + " PB" * (task.is_equality.size + int(task.is_equality.sum())),
            "DISPLAY_DEGREE 0",
            f"SEED {task.seed % _SEEDS}",
            f"LOWER_BOUND {_vector(task.lower)}",
            f"UPPER_BOUND {_vector(task.upper)}",
            f"INITIAL_FRAME_SIZE {_vector(frames)}",
            f"MIN_FRAME_SIZE * {self.final_frame!r}",
            f"QUAD_MODEL_SEARCH {str(self.quadratic_search).lower()}",
            f"DIRECTION_TYPE ORTHO N+1 {'QUAD' if self.quadratic_poll else 'NEG'}",
        ]


def _excesses(task: Task, x: list[float]) -> list[float]:
    """NOMAD's constraints, which hold at or below zero. An equality is a band of its tolerance."""
    if not task.is_equality.size:
        return []
    slacks, band = task.slacks(x), task.is_equality * task.tolerance
    return [float(c) for c in np.r_[-slacks - band, (slacks - band)[task.is_equality]]]


def _vector(bounds: Iterable[float]) -> str:
    """An infinite bound must be written as a dash: NOMAD stops silently on `inf`."""
    return f"( {' '.join(repr(float(b)) if math.isfinite(b) else '-' for b in bounds)} )"
