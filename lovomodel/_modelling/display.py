"""A problem as text and as HTML. Nothing is compiled or called for it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lovomodel import _tables as tables
from lovomodel._arrays import Array
from lovomodel._declaration import to_array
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
    """A title, and a table for each part of the declaration."""

    title: str
    blocks: list[_Listing]

    def as_text(self) -> str:
        blocks = (tables.as_text(*table, left=table.header) for table in self.blocks)
        return "\n\n".join([tables.printable(self.title), *blocks])

    def as_html(self) -> str:
        blocks = (tables.as_html(*table, left=table.header) for table in self.blocks)
        return tables.paragraph(self.title) + "".join(blocks)


def problem_title(name: str | None, maximize: bool, keep: int, count: int, is_worst: bool) -> str:
    verb, best = ("maximise", "largest") if maximize else ("minimise", "smallest")
    if count == 1:
        goal = "one component"
    elif keep == 1:
        goal = f"the {best} of {count} components"
    elif is_worst:
        among = f"all {count}" if keep == count else f"the {keep} {best} of {count}"
        goal = f"the {'smallest' if maximize else 'largest'} of {among} components"
    elif keep == count:
        goal = f"the sum of all {count} components"
    else:
        goal = f"the sum of the {keep} {best} of {count} components"
    return f"{name or 'Problem'}: {verb} {goal}"


def problem_tables(
    variables: Sequence[Variable], components: Sequence[BaseComponent], parts: Sequence[Part]
) -> list[_Listing]:
    named = [(labelled(*c._names(position)), c) for position, c in enumerate(components)]
    limits = [row for name, component in named for row in _limits(name, component)]
    own = [row for name, component in named for row in _own_bounds(name, component)]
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
            ("component", "output", "limit"), tables.shortened(iter(limits), len(limits), "limits")
        ),
        _Listing(
            ("component", "variable", "lower", "upper", "start"),
            tables.shortened(iter(own), len(own), "own bounds"),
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
    if component.objective is not None:
        objective = f"objective {tables.clipped(component.objective, _CELL_WIDTH)}"
        returns = objective if component._size == 1 else f"{objective}, {returns}"
    is_by_name = (
        isinstance(component.function, Command) and component.function.pass_by == "template"
    )
    everything = "all variables" if is_by_name else "the flat vector"
    takes = everything if component.inputs is None else ", ".join(component.inputs)
    return [labelled(name, function), returns, tables.clipped(takes, _CELL_WIDTH)]


def _limits(name: str, component: BaseComponent) -> Iterator[list[str]]:
    for output, declared in component.limits.items():
        _, lower, upper, tolerance, keep = declared._compile(output)
        sides = ("at least", lower), ("at most", upper)
        words = [f"{word} {_numbers(side)}" for word, side in sides if np.isfinite(side).any()]
        if (lower == upper).all():
            words = [f"equal to {_numbers(lower)}"]
        words += [] if tolerance is None else [f"tolerance {_numbers(tolerance)}"]
        words += [] if keep is None else [f"in {keep} of its entries"]
        yield [name, tables.clipped(output, _CELL_WIDTH), ", ".join(words) or "none"]


def _own_bounds(name: str, component: BaseComponent) -> Iterator[list[str]]:
    sides = component.lower, component.upper, component.start
    for variable in dict.fromkeys(variable for side in sides for variable in side):
        cells = (_numbers(to_array(side[variable])) if variable in side else "" for side in sides)
        yield [name, variable, *cells]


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
