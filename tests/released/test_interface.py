"""A program written against a release keeps working.

`interface-0.1.json` is what `interface()` gave on commit 38d1880, and `interface-dee9776.json` what
it gave on that commit. Neither is ever edited. Run this file as a script, with a new release first
on the path, to write the list of that release.
"""

import argparse
import enum
import importlib
import inspect
import json
import sys
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel

from lovomodel._cli.entry import _parser
from lovomodel._solving.records import Record

MODULES = ["lovomodel", "lovomodel.adapter", "lovomodel.benchmarks", "lovomodel_adapters"]
REQUIRED = "required"
KEYWORD = inspect.Parameter.KEYWORD_ONLY.name
# Every call that fits one of these kinds also fits an argument that may be passed either way.
WIDENED = [("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"), (KEYWORD, "POSITIONAL_OR_KEYWORD")]


def shown(default):
    is_plain = default is None or isinstance(default, bool | int | float | str | tuple)
    return repr(default) if is_plain else "optional"


def arguments(function):
    """Each argument's name, with its position (None for a keyword), its default and its kind."""
    listed = {}
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        is_variadic = p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        default = REQUIRED if p.default is p.empty and not is_variadic else shown(p.default)
        is_keyword = p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD)
        listed[p.name] = [None if is_keyword else position, default, p.kind.name]
    return listed


def records_in(annotation):
    """The records that users reach only through a field, as they do `Result.fit`."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        is_exported = annotation.__name__ in sys.modules["lovomodel"].__all__
        return [annotation] if issubclass(annotation, Record) and not is_exported else []
    return [record for part in typing.get_args(annotation) for record in records_in(part)]


def fields(cls):
    return cls.model_fields.items() if issubclass(cls, BaseModel) else ()


def class_entries(name, cls):
    if issubclass(cls, BaseModel):
        defaults = {k: REQUIRED if f.is_required() else shown(f.default) for k, f in fields(cls)}
        yield name, {key: [None, default, KEYWORD] for key, default in defaults.items()}
    elif issubclass(cls, enum.Enum):
        yield name, {member.name: [None, repr(member.value)] for member in cls}
    else:
        yield name, {} if issubclass(cls, BaseException) else arguments(cls)
    for base in cls.__mro__[1:]:
        if base.__module__ == "builtins" or base.__name__ in sys.modules["lovomodel"].__all__:
            yield f"{name} is a {base.__name__}", {}
    ours = [base for base in cls.__mro__ if base.__module__.startswith("lovomodel")]
    for member in {member for base in ours for member in vars(base)}:
        if not member.startswith(("_", "model_")) or member in ("__and__", "__contains__"):
            value = inspect.getattr_static(cls, member)
            is_method = inspect.isfunction(value) or isinstance(value, classmethod)
            yield f"{name}.{member}", arguments(getattr(cls, member)) if is_method else {}


def field_entries(name, cls):
    for key, field in fields(cls):
        for record in records_in(field.annotation):
            yield from class_entries(f"{name}.{key}", record)


def flag_entry(parser, action):
    """Like an argument's. Its kind is the action, and the choices follow if it has any."""
    positional = [a for a in parser._actions if not a.option_strings]
    return [
        None if action.option_strings else positional.index(action),
        REQUIRED if action.required else f"{action.nargs} {action.default}",
        type(action).__name__,
        *(action.choices or ()),
    ]


def flags():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in {"": _parser(), **commands.choices}.items():
        yield (
            f"$ lovomodel {command}".strip(),
            {
                flag: flag_entry(parser, action)
                for action in parser._actions
                for flag in action.option_strings or [action.dest]
            },
        )


def interface():
    entries = dict(flags())
    for module in map(importlib.import_module, MODULES):
        for export in module.__all__:
            name, value = f"{module.__name__}.{export}", getattr(module, export)
            if inspect.isclass(value):
                entries.update([*class_entries(name, value), *field_entries(name, value)])
            else:
                entries[name] = arguments(value)
    return entries


@pytest.mark.parametrize("release", ["0.1", "dee9776"])
def test_every_released_name_argument_default_and_flag_stands(release):
    path = Path(__file__).with_name(f"interface-{release}.json")
    released, now = json.loads(path.read_text()), interface()
    assert len(released) > 100
    for name, old in released.items():
        assert name in now
        for argument, (position, default, *kind) in old.items():
            assert argument in now[name], name
            new_position, new_default, *new_kind = now[name][argument]
            assert position in (None, new_position), (name, argument)
            is_kept = default in (REQUIRED, new_default) or argument == "format_version"
            assert is_kept, (name, argument)
            if kind:  # the first release's list has no kinds or choices
                assert kind[0] == new_kind[0] or (kind[0], new_kind[0]) in WIDENED, (name, argument)
                assert set(kind[1:]) <= set(new_kind[1:]), (name, argument)
        added = [a for a, entry in now[name].items() if entry[1] == REQUIRED and a not in old]
        assert not added, name


if __name__ == "__main__":
    lines = (f" {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(interface().items()))
    print("{\n" + ",\n".join(lines) + "\n}")
