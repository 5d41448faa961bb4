"""Ask and tell: a run whose calls the user makes."""

import os
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from lovomodel._arrays import Array
from lovomodel._errors import UsageError
from lovomodel._evaluation.settings import Journals, Settings
from lovomodel._modelling.points import Point
from lovomodel._modelling.problem import Problem, check_problem
from lovomodel._problem.flat_problem import Slot
from lovomodel._solving.misplaced import advising_on_options
from lovomodel._solving.paused_run import PausedRun
from lovomodel._solving.result import Result, Snapshot
from lovomodel._solving.settings import describing_settings
from lovomodel._solving.solver import Solver


@dataclass(frozen=True, repr=False)
class WaitingCall:
    """A call that a `Study` asks for. It can be pickled, compared and used as a key.

    Attributes:
        id: A short name that is the same in every process. `tell` takes it in place of the call.
        component: The name of the black box to call.
    """

    id: str
    component: str
    _entries: tuple[float, ...]
    _slots: Mapping[str, Slot] = field(compare=False)

    @property
    def x(self) -> Array:
        """The point as one flat vector, in your units."""
        return np.array(self._entries)

    @property
    def variables(self) -> dict[str, Any]:
        """The same point by variable name, in the declared shapes."""
        x = self.x
        return {name: slot.take(x) for name, slot in self._slots.items()}

    def __repr__(self) -> str:
        return f"WaitingCall(id={self.id!r}, component={self.component!r}, x={self.x})"


@describing_settings
class Study:
    """A run that asks you for the value of each call. It never calls a component's function.

    Use it in a `with` block, or `close` it. To go on in another process, open a new one with the
    same arguments. Most of them are the settings of a run.

    Args:
        problem: Its components need no `function`.
        solver: As in `Problem.solve`.
        start: As in `Problem.solve`.
        journal: The file to which each answer is saved. Without one, nothing is kept.
        budget: The most black-box calls to be told, all of those in the journal included. By
            default as in `Problem.solve`.
        batch: The most calls that wait at once. The run is that of `solve(workers=batch)`.
        asynchronous: Offer new calls as soon as any is told, so that `batch` workers stay busy. The
            calls then depend on the order of the answers.
        on_error: Whether an exception that is told counts as a failed call, or ends the run as a
            `BlackBoxError`, so that the next study asks for that call again.

    Raises:
        EmptySetError: No point satisfies the constraints.
        JournalError: A journal is another problem's, damaged, too new, or in use.
        SolverUnavailableError: The solver is unknown, not installed, or unfit for the problem.
        UsageError: An argument cannot be used.
    """

    @advising_on_options
    def __init__(
        self,
        problem: Problem,
        solver: str | Solver = "lowder",
        *,
        journal: str | os.PathLike[str] | None = None,
        batch: int = 1,
        asynchronous: bool = False,
        budget: int | None = None,
        start: Point | None = None,
        seed: int = 0,
        target: float | None = None,
        callback: Callable[[Snapshot], object] | None = None,
        on_error: Literal["raise", "skip"] = "skip",
        known: Journals | None = None,
    ) -> None:
        check_problem(problem, "Study")
        if isinstance(batch, bool) or not isinstance(batch, int | np.integer) or batch < 1:
            raise UsageError(f"batch must be a whole number from 1 up, got {batch!r:.80}")
        settings = Settings.among(locals(), workers=int(batch))
        self._problem = problem._flat_from(start)
        self._run = PausedRun(self._problem, solver, settings)
        # This also runs if the study is dropped, or is still open when the interpreter exits.
        self._close = weakref.finalize(self, self._run.close)

    def ask(self) -> list[WaitingCall]:
        """The calls that are waiting, at most `batch`; none once the run has ended.

        A call is given again and again until it is told.
        """
        black_boxes, slots = self._problem.black_boxes, self._problem.slots
        return [
            WaitingCall(id_, str(black_boxes[index].name), tuple(x.tolist()), slots)
            for id_, (index, x, _) in self._run.ask().items()
        ]

    def tell(
        self, call: WaitingCall | str, value: ArrayLike | Mapping[str, Any] | Exception
    ) -> None:
        """Give the value of a call, in any order. It is on disk when this returns.

        Args:
            call: A call that was asked, here or in an earlier process, or its `id`.
            value: What its function would return, which is a mapping if it has an `objective`.
                For a call that failed, NaN or an exception.

        Raises:
            JournalError: The journal cannot be written. The call still waits.
            UsageError: The call was not asked or is told already, or the value has the wrong type
                or shape, or lacks an output. Nothing has changed.
        """
        if not isinstance(call, WaitingCall | str):
            raise UsageError(f"tell takes one call from ask(), or its id; got {call!r:.80}")
        self._run.tell(call if isinstance(call, str) else call.id, value)

    def result(self) -> Result:
        """The result. While calls are waiting it is the best point so far, as `interrupted`."""
        return self._run.result()

    def close(self) -> None:
        """End the solver, and release the journal. Only `result` works afterwards."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
