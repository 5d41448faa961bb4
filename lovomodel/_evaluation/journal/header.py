"""The first line of a journal, which describes the problem of its calls."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, get_args

import numpy as np

from lovomodel._arrays import Array
from lovomodel._caps import MOST_COMPONENTS, MOST_UNKNOWNS, check_count
from lovomodel._errors import JournalError
from lovomodel._evaluation.journal.damage import Damage
from lovomodel._evaluation.journal.values import decode_array, encode_array
from lovomodel._problem.arguments import Digester
from lovomodel._problem.black_box import BlackBox, Kind
from lovomodel._problem.flat_problem import FlatProblem, Slot
from lovomodel._problem.specification import OutputLimit, Specification

FORMAT = "lovomodel-journal"
FORMAT_VERSION = 3

# Of one black box, by their keys in the header. Format 1 has none, and format 2 only templates.
Digests: TypeAlias = dict[str, Any]


def digests_of(black_boxes: Sequence[BlackBox]) -> list[Digests]:
    digester = Digester()
    return [
        ({box.arguments.kind: box.arguments.digest(digester)} if box.arguments else {})
        | ({"templates": box.templates} if box.templates else {})
        for box in black_boxes
    ]


def read_digests(component: Mapping[str, Any]) -> Digests:
    kinds = {"args": str, "command": str, "templates": dict}
    return {key: kind(component[key]) for key, kind in kinds.items() if component.get(key)}


def header_of(problem: FlatProblem, digests: Sequence[Digests]) -> dict[str, Any]:
    variables = [{"name": name, "shape": slot.shape} for name, slot in problem.slots.items()]
    components = [
        {"name": black_box.name, "kind": black_box.kind, "size": black_box.size}
        | ({} if black_box.support is None else {"support": black_box.support.tolist()})
        | specified(black_box)
        | own
        for black_box, own in zip(problem.black_boxes, digests, strict=True)
    ]
    version = {"format": FORMAT, "format_version": FORMAT_VERSION}
    declared = {"variables": variables, "components": components}
    return version | {"maximize": problem.transform.maximize} | declared


def specified(black_box: BlackBox) -> dict[str, Any]:
    """Its objective and limits, as keys of the header."""
    if (specification := black_box.specification) is None:
        return {}
    limits = {
        name: {"lower": encode_array(lower), "upper": encode_array(upper)}
        | ({} if tolerance is None else {"tolerance": encode_array(tolerance)})
        | ({} if keep is None else {"keep": keep})
        for name, lower, upper, tolerance, keep in specification.limits
    }
    return {"objective": specification.objective} | ({"limits": limits} if limits else {})


def read_count(record: Mapping[str, Any], key: str) -> int:
    if not isinstance(value := record[key], int | float) or value < 1 or value != int(value):
        raise Damage(f"its {key} is {value!r:.60}, and no whole number above zero")
    return int(value)


def read_slots(variables: list[dict[str, Any]]) -> dict[str, Slot]:
    slots, first = {}, 0
    for variable in variables:
        shape = tuple(map(int, variable["shape"]))
        if not isinstance(variable["name"], str) or min(shape, default=1) < 1:
            raise Damage(f"a variable has the name {variable['name']!r:.60} and the shape {shape}")
        slots[variable["name"]] = Slot(slice(first, first + math.prod(shape)), shape)
        first += math.prod(shape)
    check_count(first, MOST_UNKNOWNS, "unknowns")
    return slots


def read_black_boxes(components: list[dict[str, Any]], unknowns: int) -> list[BlackBox]:
    black_boxes, first = [], 0
    for item in components:
        name, kind, size = item["name"], item["kind"], read_count(item, "size")
        support = np.array(item["support"], dtype=np.intp) if "support" in item else None
        if not isinstance(name, str) or kind not in get_args(Kind):
            raise Damage(f"a component has the name {name!r:.60} and the kind {kind!r:.60}")
        if support is not None and not ((support >= 0) & (support < unknowns)).all():
            raise Damage(f"the support of {name!r:.60} lies outside x")
        specification = _read_specification(item)
        black_boxes.append(
            BlackBox(name, _absent, kind, size, first, support, specification=specification)
        )
        first += size
    if not black_boxes:
        raise Damage("it lists no components")
    check_count(first, MOST_COMPONENTS, "components")
    return black_boxes


def _read_specification(component: Mapping[str, Any]) -> Specification | None:
    if "objective" not in component:
        return None
    limits = [
        OutputLimit(
            name,
            decode_array(limit["lower"]),
            decode_array(limit["upper"]),
            decode_array(limit["tolerance"]) if "tolerance" in limit else None,
            read_count(limit, "keep") if "keep" in limit else None,
        )
        for name, limit in component.get("limits", {}).items()
    ]
    return Specification(str(component["objective"]), limits)


def _absent(x: Array) -> object:
    raise JournalError("A journal holds the outputs of black boxes, not their functions.")
