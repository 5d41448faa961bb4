"""The arguments of `Problem.solve` that every solver shares."""

import reprlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, field_validator

from lovomodel._declaration import Declaration
from lovomodel._errors import UsageError
from lovomodel._solving.result import Snapshot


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

    @classmethod
    def check(cls, **arguments: object) -> Self:
        try:
            return cls.model_validate(arguments)
        except ValidationError as error:
            faults = (
                f"{e['loc'][0]}={reprlib.repr(e['input'])}: "
                + e["msg"].removeprefix("Value error, ")
                for e in error.errors()
            )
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
        return None if path is None else path.expanduser()
