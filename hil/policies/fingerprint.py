"""A hash of a user's policy or predictor, so that trials of two versions of it never end up in one result."""

import ast
import hashlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FunctionType, ModuleType

from hil.policies.user_code import LIBRARIES

OwnFile = tuple[str, str, str | None]
"""A source file, the folder from which its imports count, and the one package to follow, if only one."""

COPIED: dict[int, tuple[str, list[OwnFile]]] = {}
"""By the `id` of each copy, which is never freed: a hash of its code and values, and the files it uses."""


def fingerprint(code: object) -> str:
    """Empty for a shipped policy. Comments, layout and the files' place do not count.

    It covers the files of a module, or of a class and its bases, and what they import from their own folder
    or package.
    """
    values, files = COPIED.get(id(code)) or ("", own_files(modules_of(code), code))
    return values + _hash_sources(files)


def modules_of(code: object) -> list[str]:
    """Where a module, class, function or instance is defined, and then where its bases are."""
    if isinstance(code, ModuleType):
        return [code.__name__]
    bases = (code if isinstance(code, type) else type(code)).__mro__
    return [getattr(code, "__module__", None) or "", *(base.__module__ for base in bases)]


def own_files(modules: Iterable[str], code: object) -> list[OwnFile]:
    """The files of those modules that belong to the author of the code."""
    found = []
    # An instance is often of a library's class, such as a classifier that the user has fitted.
    written = isinstance(code, type | ModuleType | FunctionType)
    own_package = modules_of(code)[0].partition(".")[0] if written else ""
    for name in modules:
        module = sys.modules.get(name)
        package, file = name.partition(".")[0], getattr(module, "__file__", None) or ""
        installed = file.startswith(LIBRARIES) or "-packages/" in file  # also the user's or the system's
        borrowed = installed and package != own_package
        if package != "hil" and file.endswith(".py") and not borrowed:
            inside = getattr(module, "__package__", None) or ""
            root = Path(file).parents[inside.count(".") + 1 if inside else 0]
            found.append((file, str(root), package if installed else None))
    return found


def _hash_sources(files: list[OwnFile]) -> str:
    waiting = [(Path(file), Path(root), only) for file, root, only in files]
    sources: dict[Path, str] = {}
    while waiting:
        path, root, only = waiting.pop()
        if path not in sources and path.is_file():
            try:
                tree = ast.parse(path.read_bytes())
            except (SyntaxError, ValueError):  # a file that is imported only later, or never
                tree = ast.Module([], [])
            sources[path] = ast.unparse(tree)
            waiting += [(each, root, only) for each in _imported(tree, path, root, only)]
    return hashlib.sha256(repr(sorted(sources.values())).encode()).hexdigest() if sources else ""


def _imported(tree: ast.AST, path: Path, root: Path, only: str | None) -> Iterator[Path]:
    """The files under `root` that the imports may stand for. `only` names the one package to follow."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            start, names = root, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = path.parents[min(node.level, len(path.parents)) - 1] if node.level else root
            names = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
        else:
            continue
        for parts in (name.split(".") for name in names):
            if start is not root or (parts[0] != "hil" and only in (None, parts[0])):
                for count in range(1, len(parts) + 1):
                    place = start.joinpath(*parts[:count])
                    yield from (place.with_name(f"{place.name}.py"), place / "__init__.py")
