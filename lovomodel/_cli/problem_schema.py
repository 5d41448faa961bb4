"""The JSON schema of the problem file, from the models that read it."""

import inspect
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from lovomodel._cli.problem_file import COMPONENTS, FORMAT_VERSION, SETS, Document, SolveTable
from lovomodel._declaration import described_in
from lovomodel._evaluation.command.command import Command
from lovomodel._modelling.components import Component, Residuals
from lovomodel._modelling.limit import Limit
from lovomodel._modelling.variable import Variable

Schema = dict[str, Any]


def problem_file_schema() -> Schema:
    """Draft 7, which editors of TOML understand."""
    command, document = _table(Command), _table(Document)
    component = {"anyOf": [_reference(model.__name__) for model in COMPONENTS]}
    document["properties"]["format_version"]["maximum"] = FORMAT_VERSION
    document["properties"] |= {
        "variables": _list_of(_reference("Variable")),
        "components": {
            "anyOf": [_list_of(component), {"type": "object", "additionalProperties": component}]
        },
        "constraints": _list_of(_reference("set")),
        "solve": _table(SolveTable),
    }
    definitions = {
        "Variable": _table(Variable),
        "Limit": _table(Limit) | {"anyOf": [{"required": ["lower"]}, {"required": ["upper"]}]},
        "command": {"anyOf": [command["properties"]["argv"], command]},
        **{model.__name__: _component(model) for model in COMPONENTS},
        "set": {"anyOf": [_reference(model.__name__) for model in SETS]},
        **{model.__name__: _set(model) for model in SETS},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "lovomodel problem file",
        **document,
        "definitions": definitions,
    }


class _ForToml(GenerateJsonSchema):
    """TOML has no null, no functions and no Python objects."""

    def nullable_schema(self, schema: Any) -> Schema:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> Schema:
        is_plain = isinstance(schema.get("default"), bool | int | str)
        return super().default_schema(schema) if is_plain else self.generate_inner(schema["schema"])

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        return {}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _table(model: type[BaseModel]) -> Schema:
    """The model's fields, each with its line of the docstring for an editor to show."""
    fields = model.model_json_schema(schema_generator=_ForToml)["properties"]
    for name, text in _descriptions(model).items():
        if name in fields:
            fields[name]["description"] = text
    required = [name for name, field in model.model_fields.items() if field.is_required()]
    return {
        "type": "object",
        "properties": fields,
        "required": required,
        "additionalProperties": False,
    }


def _descriptions(model: type[BaseModel]) -> dict[str, str]:
    # The other kinds of component refer to `Component` for the fields that they share.
    sources = [Component, model] if model in COMPONENTS else model.__mro__[::-1]
    described = (described_in(source) for source in sources if source is not BaseModel)
    return {name: " ".join(text.split()) for texts in described for name, text in texts.items()}


def _component(model: type[BaseModel]) -> Schema:
    table = _typed(model)
    del table["properties"]["function"]
    table["properties"]["command"] = _reference("command")
    table["properties"]["limits"]["additionalProperties"] = _reference("Limit")
    if model is Residuals:
        del table["properties"]["objective"], table["properties"]["limits"]
    return table


def _set(model: type[BaseModel]) -> Schema:
    table = _typed(model)
    table["required"].append("type")
    if "sets" in table["properties"]:
        table["properties"]["sets"] = _list_of(_reference("set"))
    return table


def _typed(model: type[BaseModel]) -> Schema:
    """Editors offer the class's name; the file also takes any case, dashes and underscores."""
    table, name = _table(model), model.__name__
    letters = "[-_]*".join(f"[{c.upper()}{c.lower()}]" if c.isalpha() else c for c in name)
    spellings = [{"const": name}, {"type": "string", "pattern": f"^{letters}$"}]
    table["properties"]["type"] = {"anyOf": spellings}
    return {"description": inspect.cleandoc(model.__doc__ or "").splitlines()[0], **table}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}
