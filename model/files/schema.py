"""The JSON Schema of model files. It describes the standard spelling; the reader forgives more, and checks more."""

import ast
import inspect
import json
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from queuecheck.model.overlay import Overlay
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.base import Spec


@cache
def _field_docstrings(kind: type) -> dict[str, str]:
    """Pydantic can read these too, but does so for every class on import, which every command would wait for."""
    if not issubclass(kind, Spec):
        return {}
    found = {name: text for base in reversed(kind.__bases__) for name, text in _field_docstrings(base).items()}
    (definition,) = ast.parse(inspect.getsource(kind)).body
    for pair in pairwise(ast.iter_child_nodes(definition)):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = inspect.cleandoc(text)
    return found


class _ForFiles(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> dict[str, Any]:
        described, fields = super().model_schema(schema), schema["cls"].model_fields
        for name, text in _field_docstrings(schema["cls"]).items():
            if name in fields and (key := fields[name].alias or name) in described["properties"]:
                described["properties"][key]["description"] = text
        return described

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def nullable_schema(self, schema: Any) -> dict[str, Any]:
        # TOML has no null, so an editor should not offer one.
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> dict[str, Any]:
        described = self.generate_inner(schema["schema"])
        default = schema.get("default")
        return (
            {**described, "default": default} if isinstance(default, str | int | float) and default != "" else described
        )


def schema() -> dict[str, Any]:
    described = TypeAdapter(Model | Overlay).json_schema(schema_generator=_ForFiles)
    for name, kind in described["$defs"].items():
        # These keys have a default in Python, where the type says the same, but a file must give them.
        for key, implied in (("dist", "Exponential"), ("kind", "Network")):
            if key in kind["properties"] and name != implied:
                kind["required"] = [key, *kind.get("required", ())]
    return {"$schema": _ForFiles.schema_dialect, "title": "A queuecheck model, format version 1", **described}


def schema_text() -> str:
    return json.dumps(schema(), indent=1) + "\n"
