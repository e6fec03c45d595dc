"""The JSON Schema that editors use to complete and check a study. `sims schema` prints it."""

import ast
import inspect
import json
import re
import sys
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from sims.config.schema import Config
from sims.estimation.combining import variants
from sims.estimation.methods import METHODS
from sims.study.measures import MEASURES


@cache
def _field_docstrings(module_name: str) -> dict[tuple[str, str], str]:
    """(class, field) → the string below the field in the module's source."""
    found, tree = {}, ast.parse(inspect.getsource(sys.modules[module_name]))
    for node in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for pair in pairwise(node.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=field)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[node.name, field] = inspect.cleandoc(text)
    return found


class _Described(GenerateJsonSchema):
    """Describes each key by its field's docstring. pydantic's own option would read them at the start of every run."""

    def model_schema(self, schema: Any) -> dict[str, Any]:
        result, section = super().model_schema(schema), schema["cls"]
        for name, field in section.model_fields.items():
            owner = next(each for each in section.__mro__ if name in inspect.get_annotations(each))
            if text := _field_docstrings(owner.__module__).get((owner.__name__, name)):
                result["properties"][field.alias or name]["description"] = text
        return result


def _or_axis(schema: dict[str, Any]) -> dict[str, Any]:
    """Any option may also name an axis, any number in it may be an expression, and a plug-in adds names."""
    widened = re.sub(r'"type": ("number"|"integer")', r'"type": [\1, "string"]', json.dumps(schema))
    return {"anyOf": [json.loads(widened), {"type": "string"}]}


def _estimator() -> dict[str, Any]:
    cases = []
    for method, model in METHODS.items():
        rules = variants(model)
        options: dict[str, Any] = {}
        for each in rules.values() or [model]:
            properties = each.model_json_schema(schema_generator=_Described)["properties"]
            options |= {key: _or_axis(value) for key, value in properties.items()}
        options |= {"rule": _or_axis({"enum": list(rules)})} if rules else {}
        # The options of a plug-in rule cannot be known here.
        then = {
            "properties": {"method": True, "model": {"type": "object"}, **options},
            "additionalProperties": bool(rules),
        }
        cases.append(
            {"if": {"properties": {"method": {"const": method}}}, "then": then | {"description": model.__doc__}}
        )
    return {
        "type": "object",
        "required": ["method"],
        "properties": {"method": _or_axis({"enum": list(METHODS)})},
        "allOf": cases,
    }


def json_schema() -> dict[str, Any]:
    """The JSON Schema of a study file, with the built-in methods, their options and the measures' names."""
    schema = Config.model_json_schema(schema_generator=_Described)
    schema["title"] = "averaging-sims study"
    schema["properties"]["extends"] = {"type": "string", "description": "A file whose keys this one starts from."}
    # A file that extends another may give part of a section, and null to remove a key.
    schema["properties"]["estimators"]["additionalProperties"] = {"anyOf": [_estimator(), {"type": "null"}]}
    for section in ("DataSection", "Limit"):
        del schema["$defs"][section]["required"]
    measure = {"anyOf": [{"enum": list(MEASURES)}, {"type": "string"}, {"type": "object", "required": ["measure"]}]}
    schema["$defs"]["Report"]["properties"]["measures"] = {"anyOf": [{"type": "array", "items": measure}, measure]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
