"""A problem as text and as HTML. Nothing is compiled or called for it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovomodel import _tables as tables
from lovomodel._arrays import Array
from lovomodel._evaluation.command.command import Command
from lovomodel._modelling.binding import function_name
from lovomodel._modelling.components import BaseComponent
from lovomodel._modelling.variable import Variable
from lovomodel._sets.base import Part
from lovomodel._solving.display import labelled

_CELL_WIDTH = 40


class _Listing(NamedTuple):
    header: Sequence[str]
    rows: list[Sequence[str]]


class ProblemDisplay(NamedTuple):
    """A title, and a table each of the variables, components and constraints."""

    title: str
    blocks: list[_Listing]

    def as_text(self) -> str:
        blocks = (tables.as_text(*table, left=table.header) for table in self.blocks)
        return "\n\n".join([tables.printable(self.title), *blocks])

    def as_html(self) -> str:
        blocks = (tables.as_html(*table, left=table.header) for table in self.blocks)
        return tables.paragraph(self.title) + "".join(blocks)


def problem_title(name: str | None, maximize: bool, keep: int, count: int) -> str:
    verb, best = ("maximise", "largest") if maximize else ("minimise", "smallest")
    if count == 1:
        goal = "one component"
    elif keep == 1:
        goal = f"the {best} of {count} components"
    elif keep == count:
        goal = f"the sum of all {count} components"
    else:
        goal = f"the sum of the {keep} {best} of {count} components"
    return f"{name or 'Problem'}: {verb} {goal}"


def problem_tables(
    variables: Sequence[Variable], components: Sequence[BaseComponent], parts: Sequence[Part]
) -> list[_Listing]:
    listed = [
        _Listing(
            ("variable", "shape", "lower", "upper", "start"),
            tables.shortened(map(_variable, variables), len(variables), "variables"),
        ),
        _Listing(
            ("component", "returns", "takes"),
            tables.shortened(
                map(_component, components, range(len(components))), len(components), "components"
            ),
        ),
        _Listing(
            ("constraint", "on", "fields"),
            tables.shortened(map(_constraint, parts), len(parts), "constraints"),
        ),
    ]
    return [table for table in listed if table.rows]


def _variable(variable: Variable) -> list[str]:
    def cell(entries: Array) -> str:
        is_uniform = (entries == entries[0]).all()
        return _numbers(entries[0] if is_uniform else entries.reshape(variable._shape))

    lower, upper, start, _ = variable._entries()
    lower = np.maximum(lower, 0) if variable.log else lower
    shape = " x ".join(map(str, variable._shape)) or "scalar"
    return [
        variable.name + (" (log)" if variable.log else ""),
        shape,
        *map(cell, (lower, upper, start)),
    ]


def _component(component: BaseComponent, position: int) -> list[str]:
    name, function = component._names(position)
    if isinstance(component.function, Command) and not component.name:
        function = tables.clipped(" ".join(map(str, component.function.argv)), _CELL_WIDTH)
    noun = "residual" if component._kind == "residuals" else "value"
    returns = f"{component._size} {noun}{'s' if component._size > 1 else ''}"
    is_by_name = (
        isinstance(component.function, Command) and component.function.pass_by == "template"
    )
    everything = "all variables" if is_by_name else "the flat vector"
    takes = everything if component.inputs is None else ", ".join(component.inputs)
    return [labelled(name, function), returns, tables.clipped(takes, _CELL_WIDTH)]


def _constraint(part: Part) -> list[str]:
    fields = []
    for name, value in part.declared:
        if callable(value):
            fields.append(function_name(value) or "a lambda")
        elif name not in ("on", "inputs") and isinstance(value, float | tuple):
            fields.append(f"{name}={_numbers(np.array(value))}")
    on = tables.clipped(", ".join(part.seen), _CELL_WIDTH)
    return [type(part.declared).__name__, on, ", ".join(fields)]


def _numbers(value: Array) -> str:
    return tables.clipped(tables.numbers(value, most=4), _CELL_WIDTH)
