"""The configuration reference, made from the schemas. `make docs` writes it."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from hil.config.pipeline import Pipeline
from hil.config.profile import Profile
from hil.config.section import Section

Schema = dict[str, Any]

_INTRODUCTION = """\
# Configuration reference

<!-- `make docs` writes this page from the docstrings in the schemas. -->

A pipeline describes an experiment, and a profile a bench. `hil init` writes one of each to edit. Every key
that has a default may be left out.

A key's value comes from the first of these that sets it: a flag such as `--snr-db`, `--set KEY=VALUE`, the
pipeline, the profile, the model, the default. A profile's keys are set as `--set profile.KEY=VALUE`. Paths
count from the file that holds them, or from the current folder on the command line.
"""
_KINDS = {"boolean": "true or false", "string": "text", "array": "list", "object": "mapping"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def reference() -> str:
    lines, seen = [_INTRODUCTION], dict[str, str]()
    models: tuple[type[Section], ...] = (Pipeline, Profile)
    for model in models:
        schema = model.model_json_schema()
        lines += [f"## {model.__name__}", *_section(schema, "", schema["$defs"], seen)]
    return "\n".join(lines).rstrip() + "\n"


def _section(schema: Schema, prefix: str, definitions: Schema, seen: dict[str, str]) -> Iterator[str]:
    yield from ("", _one_line(schema.get("description", "")), "")
    yield "| Key | Values | Default | Meaning |\n|---|---|---|---|"
    fresh, meanings = [], _field_docstrings(schema["title"])
    for key, field in schema["properties"].items():
        inner = next(_sections_in(field), None)
        values = _values(field)
        if inner:
            if inner not in seen:
                seen[inner] = prefix + key
                fresh.append(inner)
            values = values.replace("section", f"[section](#{seen[inner].replace('.', '')})")
        default = "required" if key in schema.get("required", ()) else _default(field)
        yield f"| `{key}` | {values} | {default} | {_one_line(meanings.get(key, ''))} |"
    yield ""
    for inner in fresh:
        yield f"### {seen[inner]}"
        yield from _section(definitions[inner], f"{seen[inner]}.", definitions, seen)


def _field_docstrings(name: str) -> dict[str, str]:
    """Of the section with this name. pydantic could read them, but would do so at every start of hil."""
    model = next(each for each in _descendants(Section) if each.__name__ == name)
    found = {}
    for owner in reversed(model.__mro__[: model.__mro__.index(Section)]):
        (definition,) = ast.parse(inspect.getsource(owner)).body
        assert isinstance(definition, ast.ClassDef)
        for statements in pairwise(definition.body):
            match statements:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[model.model_fields[key].alias or key] = text
    return found


def _descendants(model: type[Section]) -> Iterator[type[Section]]:
    for child in model.__subclasses__():
        yield child
        yield from _descendants(child)


def _sections_in(field: Schema) -> Iterator[str]:
    if "$ref" in field:
        yield field["$ref"].rpartition("/")[2]
    for part in (*field.get("anyOf", ()), field.get("items"), field.get("additionalProperties")):
        if isinstance(part, dict):
            yield from _sections_in(part)


def _values(field: Schema) -> str:
    if "anyOf" in field:
        return " or ".join(_values(part) for part in field["anyOf"] if part.get("type") != "null")
    if "$ref" in field:
        return "section"
    if "enum" in field or "const" in field:
        return ", ".join(f"`{choice}`" for choice in field.get("enum") or [field["const"]])
    kind: str = field.get("type", "any")
    kind = _KINDS.get(kind, kind)
    if "prefixItems" in field:
        return f"{len(field['prefixItems'])} numbers"
    if isinstance(items := field.get("items") or field.get("additionalProperties"), dict):
        return f"{kind} of {_values(items)}"
    bounds = [f"{sign} {_number(field[name])}" for name, sign in _BOUNDS.items() if name in field]
    return " ".join([kind, ", ".join(bounds)]).rstrip()


def _default(field: Schema) -> str:
    value = field.get("default")
    if value in (None, "", []):
        return ""
    return f"`{_number(value) if isinstance(value, float) else json.dumps(value).replace(chr(34), '')}`"


def _number(value: float) -> str:
    return str(int(value)) if value == int(value) and abs(value) < 1e8 else f"{value:.6g}"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


if __name__ == "__main__":
    print(reference(), end="")
