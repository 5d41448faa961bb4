"""A program written against a release keeps working.

`interface-0.1.json` is what `interface()` gave on commit 38d1880. It is never edited. Run this file
as a script to write the list of a new release.
"""

import argparse
import enum
import importlib
import inspect
import json
import sys
from pathlib import Path

import pytest
from pydantic import BaseModel

from lovomodel._cli.entry import _parser

MODULES = ["lovomodel", "lovomodel.adapter", "lovomodel.benchmarks", "lovomodel_adapters"]
REQUIRED = "required"


def shown(default):
    is_plain = default is None or isinstance(default, bool | int | float | str | tuple)
    return repr(default) if is_plain else "optional"


def arguments(function):
    """Each argument's name, with its position (None for a keyword) and its default."""
    listed = {}
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        is_variadic = p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        default = REQUIRED if p.default is p.empty and not is_variadic else shown(p.default)
        listed[p.name] = [None if p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) else position, default]
    return listed


def class_entries(name, cls):
    if issubclass(cls, BaseModel):
        fields = cls.model_fields.items()
        yield (
            name,
            {k: [None, REQUIRED if f.is_required() else shown(f.default)] for k, f in fields},
        )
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


def flags():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in {"": _parser(), **commands.choices}.items():
        yield (
            f"$ lovomodel {command}".strip(),
            {
                flag: [None, REQUIRED if action.required else f"{action.nargs} {action.default}"]
                for action in parser._actions
                for flag in action.option_strings or [action.dest]
            },
        )


def interface():
    entries = dict(flags())
    for module in map(importlib.import_module, MODULES):
        for export in module.__all__:
            name, value = f"{module.__name__}.{export}", getattr(module, export)
            is_class = inspect.isclass(value)
            entries.update(class_entries(name, value) if is_class else [(name, arguments(value))])
    return entries


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("interface-*.json")))
def test_every_released_name_argument_default_and_flag_stands(path):
    released, now = json.loads(path.read_text()), interface()
    assert len(released) > 100
    for name, old in released.items():
        assert name in now
        for argument, (position, default) in old.items():
            assert argument in now[name], name
            new_position, new_default = now[name][argument]
            assert position in (None, new_position), (name, argument)
            is_kept = default in (REQUIRED, new_default) or argument == "format_version"
            assert is_kept, (name, argument)
        added = [a for a, (_, default) in now[name].items() if default == REQUIRED and a not in old]
        assert not added, name


if __name__ == "__main__":
    lines = (f" {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(interface().items()))
    print("{\n" + ",\n".join(lines) + "\n}")
