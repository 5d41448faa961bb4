"""The arguments of `Problem.solve` that every solver shares."""

import os
import reprlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BaseModel, Field, ValidationError, ValidationInfo, field_validator

from lovomodel._declaration import Declaration, expand_home
from lovomodel._errors import UsageError
from lovomodel._solving.misplaced import option_advice
from lovomodel._solving.result import Snapshot

Journals: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class Settings(Declaration):
    """`Problem.solve` describes each field."""

    budget: int | None = None
    seed: int = Field(default=0, ge=0)
    time_limit: float | None = Field(default=None, ge=0)
    target: float | None = Field(default=None, ge=-np.inf)
    callback: Callable[[Snapshot], object] | None = None
    on_error: Literal["raise", "skip"] = "raise"
    progress: bool = False
    workers: int | None = Field(default=None, ge=1)
    executor: Any = None
    journal: Path | None = None
    known: tuple[Path, ...] = ()

    @classmethod
    def check(cls, **arguments: object) -> Self:
        try:
            return cls.model_validate(arguments)
        except ValidationError as error:
            faults = []
            for fault in error.errors():
                name, value = str(fault["loc"][0]), fault["input"]
                cause = option_advice(name, value) or fault["msg"].removeprefix("Value error, ")
                faults.append(f"{name}={reprlib.repr(value)}: {cause}")
            raise UsageError("; ".join(faults)) from None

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
