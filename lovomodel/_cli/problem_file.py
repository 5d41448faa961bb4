"""The TOML problem file. Its tables hold the fields of the same models that Python uses."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

from pydantic import BaseModel, Field, ValidationError

from lovomodel import _sets as sets
from lovomodel._cli.faults import describe
from lovomodel._cli.toml_text import read_toml
from lovomodel._declaration import Declaration, choices, expand_home
from lovomodel._errors import SolverUnavailableError, UsageError
from lovomodel._evaluation.command.command import Command
from lovomodel._modelling.components import BaseComponent, Component, ComponentVector, Residuals
from lovomodel._modelling.keep import Keep
from lovomodel._modelling.problem import Problem
from lovomodel._modelling.variable import Variable
from lovomodel._sets.base import check_nesting
from lovomodel._solving.registry import find
from lovomodel._tables import printable

FORMAT_VERSION = 3

Model = TypeVar("Model", bound=BaseModel)
Table = dict[str, Any]

COMPONENTS: list[type[BaseComponent]] = [Component, ComponentVector, Residuals]
# `Convex` and `Projection` hold Python functions, so they need a script.
SETS: list[type[sets.ConvexSet]] = [
    sets.Box,
    sets.Ball,
    sets.L1Ball,
    sets.Halfspace,
    sets.Linear,
    sets.Simplex,
    sets.Ellipsoid,
    sets.SecondOrderCone,
    sets.PSDCone,
    sets.Intersection,
]


class ProblemFile(NamedTuple):
    """A problem, and the arguments of `solve` that came with it."""

    problem: Problem
    settings: dict[str, Any]


class Document(Declaration):
    format_version: int = Field(default=FORMAT_VERSION, ge=1)
    name: str | None = None
    keep: Keep = 1
    maximize: bool = False
    combine: Literal["sum", "worst"] = "sum"
    variables: Any
    components: Any
    constraints: Any = Field(default_factory=list)
    solve: Table = Field(default_factory=dict)


class SolveTable(Declaration):
    solver: str = "lowder"
    options: Table | None = None
    start: Table | list[float] | None = None
    budget: int | None = None
    seed: int | None = None
    time_limit: float | None = None
    target: float | None = None
    on_error: Literal["raise", "skip"] | None = None
    workers: int | None = None
    asynchronous: bool | None = None
    journal: str | None = None
    known: str | list[str] | None = None


def read_problem_file(source: str) -> ProblemFile:
    """Raises `UsageError`, which names the file and the field."""
    path = Path(source)
    try:
        return _read(read_toml(path), path.absolute().parent)
    except UsageError as error:
        raise UsageError(printable(f"{source}: {error}")) from None


def _read(table: Table, folder: Path) -> ProblemFile:
    version = table.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise UsageError(f"format_version is {version}; upgrade lovomodel to read this file")
    document = _build(Document, table, "")
    fields = {
        "variables": [_build(Variable, *item) for item in _tables(document.variables, "variables")],
        "components": _components(document.components, folder),
        "constraints": [_set(*item) for item in _tables(document.constraints, "constraints")],
    }
    given = document.model_dump(include={"name", "keep", "maximize", "combine"}, exclude_unset=True)
    problem, settings = _build(Problem, fields | given, ""), _settings(document.solve, folder)
    if "start" in settings:
        problem = _starting_at(problem, settings.pop("start"))
    return ProblemFile(problem, settings)


def _starting_at(problem: Problem, given: Any) -> Problem:
    """The start goes into the declaration, so that `compare` has it too."""
    try:
        start, slots = problem._start(given), problem._slots()
    except UsageError as error:
        raise UsageError(f"solve.{error}") from None
    names = given if isinstance(given, dict) else slots
    variables = [
        v.model_copy(update={"start": slots[v.name].take(start)}) if v.name in names else v
        for v in problem.variables
    ]
    components = [
        c.model_copy(update={"start": {k: v for k, v in c.start.items() if k not in names}})
        if c.start
        else c
        for c in problem._components()
    ]
    return problem.model_copy(update={"variables": variables, "components": components})


def _tables(value: object, place: str) -> list[tuple[Table, str]]:
    """Each table of a list, with its place for messages."""
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise UsageError(f"{place}: expected a list of tables; begin each with [[{place}]]")
    return [(dict(item), f"{place}[{index}]") for index, item in enumerate(value)]


def _components(value: object, folder: Path) -> list[BaseComponent] | dict[str, BaseComponent]:
    """A list of tables, or a table of them by name."""
    is_by_name = isinstance(value, dict) and all(isinstance(v, dict) for v in value.values())
    if isinstance(value, dict) and is_by_name and "command" not in value:
        return {name: _component(dict(value[name]), f"components.{name}", folder) for name in value}
    return [_component(*item, folder) for item in _tables(value, "components")]


def _component(table: Table, place: str, folder: Path) -> BaseComponent:
    table.setdefault("type", "ComponentVector" if "size" in table else "Component")
    model = _take_type(table, COMPONENTS, place)
    known = ["type", "command", *(name for name in model.model_fields if name != "function")]
    for name in table:
        if name not in known:
            is_misplaced = name in Command.model_fields or name == "function"
            advice = (
                "write command = { argv = [...], ... }" if is_misplaced else choices(name, known)
            )
            raise UsageError(f"{place}.{name}: unknown field, {advice}")
    if "command" not in table:
        return _build(model, table, place)
    command = _command(table.pop("command"), f"{place}.command", folder)
    return _build(model, {**table, "function": command}, place)


def _command(value: object, place: str, folder: Path) -> Command:
    table = dict(value) if isinstance(value, dict) else {"argv": value}
    if isinstance(start := table.setdefault("folder", "."), str):
        table["folder"] = folder / start
    command = _build(Command, table, place)
    if missing := command._launcher().missing():
        raise UsageError(f"{place}.{missing}")
    return command


def _set(table: Table, place: str) -> sets.ConvexSet:
    model = _take_type(table, SETS, place)
    if model is sets.Intersection and "sets" in table:
        try:
            check_nesting(table)
        except ValueError as error:
            raise UsageError(f"{place}: {error}") from None
        table["sets"] = [_set(*item) for item in _tables(table["sets"], f"{place}.sets")]
    return _build(model, table, place)


def _take_type(table: Table, models: list[type[Model]], place: str) -> type[Model]:
    names = [model.__name__ for model in models]
    if "type" not in table:
        raise UsageError(f"{place}.type: this field is required; use {', '.join(names)}")
    wanted = str(table.pop("type"))
    for model in models:
        if model.__name__.lower() == wanted.lower().replace("_", "").replace("-", ""):
            return model
    if wanted.lower() in ("convex", "projection"):
        raise UsageError(f"{place}.type: {wanted} takes a Python function; use script.py:problem")
    raise UsageError(f"{place}.type: unknown type {wanted!r}, {choices(wanted, names)}")


def _settings(table: Table, folder: Path) -> dict[str, Any]:
    _refuse_loose_options(table)
    settings = _build(SolveTable, table, "solve").model_dump(exclude_none=True)
    if "journal" in settings:
        settings["journal"] = folder / expand_home(settings["journal"])
    if "known" in settings:
        paths = [settings["known"]] if isinstance(settings["known"], str) else settings["known"]
        settings["known"] = [folder / expand_home(path) for path in paths]
    if "options" in settings:
        try:
            solver = find(settings["solver"])
        except SolverUnavailableError as error:
            raise UsageError(f"solve.solver: {error}") from None
        options = {name: getattr(solver, name) for name in solver.model_fields_set}
        settings["solver"] = _build(
            type(solver), options | settings.pop("options"), "solve.options"
        )
    return settings


def _refuse_loose_options(table: Table) -> None:
    """An option of the solver that stands directly under `[solve]`."""
    for name in [name for name in table if name not in SolveTable.model_fields]:
        try:
            solver = find(str(table.get("solver", "lowder")))
        except SolverUnavailableError:
            return
        if name in type(solver).model_fields:
            is_plain = isinstance(table[name], str | int | float)
            value = json.dumps(table[name]) if is_plain else "..."
            raise UsageError(
                f"solve.{name}: unknown field, as it is an option of the solver; "
                f"write options = {{ {name} = {value:.60} }}"
            )


def _build(model: type[Model], table: Mapping[str, Any], place: str) -> Model:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise UsageError(describe(error, place)) from None
