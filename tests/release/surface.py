"""Describes what an installed hil offers, and lists how one description breaks another.

Both the release and today's code run this file, so it names only released paths.
"""

import ast
import importlib
import inspect
import textwrap
from importlib.metadata import entry_points

REQUIRED = "(required)"
LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minItems", "minLength")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength")


def public_paths(public):
    """`hil.__all__` and the names in `public`, which maps a module to names or to `*`."""
    paths = [f"hil:{name}" for name in importlib.import_module("hil").__all__]
    for module, names in public.items():
        found = _defined_in(importlib.import_module(module)) if names == "*" else names.split()
        paths += [f"{module}:{name}" for name in found]
    return paths


def with_defining_paths(paths):
    """Also where each class and function is defined, since editors import it from there."""
    values = (inspect.unwrap(value) for value in map(find, paths) if callable(value))
    homes = [f"{value.__module__}:{value.__name__}" for value in values if _is_ours(value)]
    return list(dict.fromkeys([*paths, *homes]))


def _defined_in(module):
    for node in ast.parse(inspect.getsource(module)).body:
        name = node.targets[0].id if _is_simple_assignment(node) else getattr(node, "name", "_")
        if not name.startswith("_"):
            yield name


def _is_simple_assignment(node):
    return isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name)


def find(path):
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(module), name)


def python_surface(paths):
    """A line for each function, class and member. A class with two paths is described under the first."""
    surface, first = {}, {}
    for path in paths:
        try:
            value = find(path)
        except (ImportError, AttributeError):
            continue
        if callable(value) and first.setdefault(id(value), path) != path:
            surface[path] = {"is": first[id(value)]}
        elif inspect.isclass(value) and _is_ours(value):
            surface |= _class_surface(path, value)
        else:
            surface[path] = (
                {"parameters": parameters(value)} if inspect.isfunction(inspect.unwrap(value)) else {}
            )
    return surface


def _is_ours(value):
    return value.__module__.partition(".")[0] in ("hil", "sim_backend")


def _class_surface(path, cls):
    if hasattr(cls, "model_rebuild"):  # a pydantic model has no real signature before its first use
        cls.model_rebuild()
    is_protocol = getattr(cls, "_is_protocol", False)
    entry = {
        "abstract": sorted(getattr(cls, "__abstractmethods__", ())),
        "bases": [base.__name__ for base in cls.__mro__[1:] if issubclass(base, BaseException | tuple)],
    }
    if not is_protocol and (signature := parameters(cls)) is not None:
        entry["parameters"] = signature
    surface = {path: entry}
    for name in sorted(_members(cls)):
        member = inspect.getattr_static(cls, name, None)
        if not isinstance(member, classmethod | staticmethod) and not inspect.isfunction(member):
            surface[f"{path}.{name}"] = {}
        elif is_protocol:  # users write these, and hil calls them by position
            surface[f"{path}.{name}"] = {"arguments": len(parameters(member))}
        else:
            surface[f"{path}.{name}"] = {"parameters": parameters(getattr(cls, name))}
    return surface


def _members(cls):
    """Methods, fields, and the attributes that methods set on `self`."""
    names = set()
    for base in filter(_is_ours, cls.__mro__):
        for node in ast.walk(body := ast.parse(textwrap.dedent(inspect.getsource(base))).body[0]):
            stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if stored and getattr(node.value, "id", "") == "self":
                names.add(node.attr)
        names |= {node.name for node in body.body if isinstance(node, ast.FunctionDef)}
        names |= {node.targets[0].id for node in body.body if _is_simple_assignment(node)}
        names |= set(inspect.get_annotations(base))
    protocols = {"__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"}
    return {name for name in names if not name.startswith("_") or name in protocols}


def parameters(function):
    """[name, kind, default] for each."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    return [[each.name, each.kind.name.lower(), _default(each)] for each in found]


def _default(parameter):
    if parameter.default is parameter.empty:
        return None if parameter.kind.name.startswith("VAR") else REQUIRED
    plain = isinstance(parameter.default, str | int | float | tuple | None)
    return repr(parameter.default) if plain else "(object)"


def command_surface():
    import typer.main

    from hil.cli.main import build_app

    root, surface = typer.main.get_command(build_app()), {}
    for name, command in {"": root, **root.commands}.items():
        title = f"hil {name}".strip()
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        labels = {each.name: f"argument {place}" for place, each in enumerate(arguments, 1)}
        required = [labels.get(each.name, each.opts[0]) for each in command.params if each.required]
        surface[title] = {"required": required}
        for each in command.params:
            for label in [labels[each.name]] if each.name in labels else [*each.opts, *each.secondary_opts]:
                facts = {"switch": getattr(each, "is_flag", False), "default": str(each.default)}
                repeats = each.multiple or each.nargs == -1
                surface[f"{title} {label}"] = facts | ({"repeats": True} if repeats else {})
    return surface


def yaml_surface():
    from hil.config.pipeline import Pipeline
    from hil.config.profile import Profile

    surface = {}
    for name, model in (("pipeline", Pipeline), ("profile", Profile)):
        schema = model.model_json_schema()
        _add_keys(surface, name, schema, schema["$defs"])
    return surface


def _add_keys(surface, key, schema, definitions):
    entry = surface.setdefault(key, {})
    if "$ref" in schema:
        _add_keys(surface, key, definitions[schema["$ref"].rpartition("/")[2]], definitions)
    for part in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        _add_keys(surface, key, part, definitions)
    entry |= {name: schema[name] for name in ("default", *LOWER_BOUNDS, *UPPER_BOUNDS) if name in schema}
    if "type" in schema:
        entry.setdefault("types", []).append(schema["type"])
    if "enum" in schema or "const" in schema:
        entry.setdefault("choices", []).extend(schema.get("enum") or [schema["const"]])
    if "properties" in schema:
        entry["required"] = schema.get("required", [])
    for name, inner in schema.get("properties", {}).items():
        _add_keys(surface, f"{key}.{name}", inner, definitions)
    for inner in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            _add_keys(surface, f"{key}.*", inner, definitions)


def entry_point_surface():
    groups = ("hil.backends", "hil.simulator")
    return {f"{group} {point.name}": {} for group in groups for point in entry_points(group=group)}


def breaks(released, today):
    """What a program written against `released` would trip over. Additions are no break."""
    found = []
    for key, facts in released.items():
        if key not in today:
            found.append(f"{key} is gone")
            continue
        for fact in dict.fromkeys([*facts, *today[key]]):
            old, new = facts.get(fact), today[key].get(fact)
            if not _keeps(fact, old, new, pinned=fact in facts):
                found.append(f"{key}: {fact} was {old}, and is {new}")
    return found


def _keeps(fact, old, new, pinned):
    if fact in LOWER_BOUNDS + UPPER_BOUNDS:
        return new is None or (pinned and (new <= old if fact in LOWER_BOUNDS else new >= old))
    if not pinned:
        return True
    if fact == "parameters":
        return new is not None and _takes_same_calls(old, new)
    if fact in ("abstract", "required"):
        return set(new or ()) <= set(old)
    if fact == "choices" and new is None:
        return True
    if fact in ("bases", "choices", "types"):
        return set(old) <= set(new or ())
    if fact == "columns":
        return new[: len(old)] == old
    return old == new


def _takes_same_calls(old, new):
    today = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in today:
            return False
        new_place, new_kind, new_default = today.pop(name)
        if new_kind != kind and (new_kind != "positional_or_keyword" or kind.startswith("var")):
            return False
        if (kind.startswith("positional") and new_place != place) or default not in (REQUIRED, new_default):
            return False
    return all(default != REQUIRED for _, _, default in today.values())
