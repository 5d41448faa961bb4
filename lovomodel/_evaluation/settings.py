"""The settings of a run, with their checks and descriptions.

A new setting takes a field here, and a keyword in the signature of each function that offers it.
`Rules` then hands it to the evaluator, and `help()` and the API page describe it.
"""

import os
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator
from pydantic.dataclasses import dataclass

from lovomodel._declaration import expand_home
from lovomodel._errors import UsageError

Journals: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass(frozen=True, config=ConfigDict(extra="forbid"))
class Settings:
    """`Problem.solve` and `fit` take all of these, and `Study`, `choose_keep` and `compare` some.

    Attributes:
        budget: The most black-box calls to make. By default 100 (n + 1) for each black box,
            where n is the length of x, and as many again for each further start.
        seed: The same seed gives the same calls, unless the run is asynchronous.
        time_limit: Seconds after which no call is started.
        target: Stop once the objective is this low, or this high if it is maximised.
        callback: Gets a `Snapshot` after each call. Returning `True` stops the run.
        on_error: Whether an exception in a black box is raised, or counts as a failed call.
        progress: Show a bar with the calls, best value and active component.
        workers: How many calls run at once: on local processes, or else on `executor`. Local ones
            end with the run, but Python's resource trackers stay until the interpreter exits.
        executor: A `concurrent.futures` executor or a Dask `Client` to make the calls.
        asynchronous: Use each value as it arrives, and give idle workers optional calls. That takes
            less time and more calls, which then depend on timing. With one worker it has no effect.
        journal: A file to which each call is saved. Calls already in it are not made again. If
            the solver now asks for other points, it learns from the saved ones.
        known: One or more journals of other runs, which are only read. Components and variables are
            matched by name. The run goes on from their best points, and their calls are not in
            `nfev`, `budget` or `history`. A new variable takes its value from the start. If every
            component is skipped, that is a `JournalError`.
    """

    budget: int | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    time_limit: Annotated[float, Field(ge=0)] | None = None
    target: Annotated[float, Field(ge=-np.inf)] | None = None
    callback: Callable[[Any], object] | None = None
    on_error: Literal["raise", "skip"] = "raise"
    progress: bool = False
    workers: Annotated[int, Field(ge=1)] | None = None
    executor: Any = None
    asynchronous: bool = False
    journal: Path | None = None
    known: tuple[Path, ...] = ()

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def check(cls, **arguments: Any) -> Self:
        """Raises `UsageError`, which names each argument that cannot be used."""
        try:
            return cls(**arguments)
        except ValidationError as error:
            faults = (
                f"{fault['loc'][0]}={reprlib.repr(fault['input'])}: "
                + fault["msg"].removeprefix("Value error, ")
                for fault in error.errors()
            )
            raise UsageError("; ".join(faults)) from None

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **others: Any) -> Self:
        """Check those of a function's arguments, its `locals()`, that are settings."""
        given = {name: arguments[name] for name in cls.names() if name in arguments}
        return cls.check(**given | others)

    @field_validator("budget", "workers", mode="before")
    @classmethod
    def _is_a_count(cls, value: object) -> object:
        if isinstance(value, bool):
            raise ValueError("expected a whole number")
        return value

    @field_validator("executor")
    @classmethod
    def _can_submit(cls, executor: object) -> object:
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise ValueError(
                "expected a concurrent.futures executor, such as ThreadPoolExecutor(4), or a "
                "Dask Client; for local processes, pass workers alone"
            )
        return executor

    @field_validator("journal")
    @classmethod
    def _expand_home(cls, path: Path | None) -> Path | None:
        return None if path is None else expand_home(path)

    @field_validator("known", mode="before")
    @classmethod
    def _lists_journals(cls, known: object) -> object:
        is_list = isinstance(known, Iterable) and not isinstance(known, str | bytes | BaseModel)
        paths = list(known) if is_list else [] if known is None else [known]  # type: ignore[call-overload]
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise ValueError("expected the path of a journal, or a list of such paths")
        # The order of a set or a glob may differ in the process that resumes the run.
        return paths if isinstance(known, Sequence) else sorted(paths, key=str)

    @field_validator("known")
    @classmethod
    def _are_other_files(cls, known: tuple[Path, ...], info: ValidationInfo) -> tuple[Path, ...]:
        paths, journal = tuple(expand_home(path) for path in known), info.data.get("journal")
        if journal is not None and any(_is_same_file(path, journal) for path in paths):
            raise ValueError(
                "this is also the run's own journal, and known journals are only read. "
                "Save the new calls under another name"
            )
        return paths


def _is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
