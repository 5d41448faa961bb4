"""A problem's `components`, from the forms in which a user may give them."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BeforeValidator, PlainValidator, WrapSerializer

from lovomodel._caps import MOST_COMPONENTS, check_count
from lovomodel._declaration import Items, check_length
from lovomodel._dumping import dump_typed, read_typed
from lovomodel._modelling.components import BaseComponent, Component


def read_component(value: Any) -> BaseComponent:
    if isinstance(value, BaseComponent):
        return value
    if isinstance(value, dict):
        return (
            read_typed(value, BaseComponent) if "type" in value else Component.model_validate(value)
        )
    if callable(value):
        return Component(function=value)
    raise ValueError(
        f"expected a function, Component, ComponentVector or Residuals, got {value!r:.60}; "
        "pass the function itself, without calling it"
    )


def _named(name: object, value: Any) -> BaseComponent:
    if not isinstance(name, str) or not name:
        raise ValueError(f"the keys are the components' names, so each must be text; got {name!r}")
    try:
        component = read_component(value)
    except ValueError as error:
        raise ValueError(f"component {name!r}: {error}") from None
    if component.name not in (None, name):
        raise ValueError(f"component {name!r} is also named {component.name!r}; leave name out")
    return component.model_copy(update={"name": name})


def _listed(value: Any) -> Any:
    advice = "return many values from one call, as ComponentVector or Residuals"
    check_length(value, "black boxes", advice)
    if isinstance(value, Mapping):
        return tuple(_named(name, component) for name, component in value.items())
    return value


def _within_limit(components: Sequence[BaseComponent]) -> Sequence[BaseComponent]:
    count = sum(component._size for component in components)
    check_count(count, MOST_COMPONENTS, "values and residuals")
    return components


# Type checkers see a list that mixes functions and declarations as one of objects.
_AnyComponent = Annotated[object, PlainValidator(read_component), WrapSerializer(dump_typed)]
Components: TypeAlias = Annotated[
    Items[_AnyComponent], BeforeValidator(_listed), AfterValidator(_within_limit)
]
