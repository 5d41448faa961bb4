"""Field types whose dumps read back equal, where Pydantic's own would lose something."""

from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    PlainSerializer,
    SerializationInfo,
    SerializerFunctionWrapHandler,
)

from lovomodel._declaration import choices

Model = TypeVar("Model", bound=BaseModel)


def dump_typed(model: BaseModel, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
    """A nested model with the name of its class, as a `Ball` has the fields of an `L1Ball`."""
    return {"type": type(model).__name__, **handler(model)}


def without_unused(dump: dict[str, Any], *names: str) -> dict[str, Any]:
    """Leave out these fields where they are empty, so that a release without them reads it."""
    return {name: value for name, value in dump.items() if name not in names or value}


def read_typed(dump: dict[str, Any], base: type[Model]) -> Model:
    """The subclass of `base` that `dump_typed` wrote."""
    fields = dict(dump)
    name, classes = str(fields.pop("type")), _subclasses(base)
    if name not in classes:
        raise ValueError(f"unknown type {name!r}; {choices(name, classes)}")
    return classes[name].model_validate(fields)


def _subclasses(base: type[Model]) -> dict[str, type[Model]]:
    """The classes that can be declared. Ours win over a user's of the same name."""
    found = base.__subclasses__()
    for model in found:
        found += model.__subclasses__()
    found.sort(key=lambda model: model.__module__.startswith("lovomodel."))
    return {
        model.__name__: model
        for model in found
        if not model.__abstractmethods__ and not model.__name__.startswith("_")
    }


class _Opaque:
    """A user's object inside a dump. Pydantic would turn a dataclass or model into a dict."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Opaque) and self.value == other.value

    def __repr__(self) -> str:
        return repr(self.value)


def dump_object(value: object, info: SerializationInfo) -> object:
    """A user's function or argument, in a form that `read_object` restores."""
    return value if info.mode_is_json() or _is_dumped_unchanged(value) else _Opaque(value)


def read_object(value: object) -> object:
    return value.value if isinstance(value, _Opaque) else value


def _is_dumped_unchanged(value: Any) -> bool:
    if type(value) in (list, tuple, set, frozenset, dict):
        return all(map(_is_dumped_unchanged, value.values() if type(value) is dict else value))
    converted = (BaseModel, list, tuple, set, dict, Iterator)
    return not (is_dataclass(value) or isinstance(value, converted))


Function: TypeAlias = Annotated[
    Callable[..., Any], BeforeValidator(read_object), PlainSerializer(dump_object)
]
