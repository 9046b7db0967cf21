"""Which modules are the user's own, their source, and what of them a function names."""

import ast
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import packages_distributions, version
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_OURS = ("sweep", "sweep_jit", "cpu_fallback", "gpu_kernels")
# Asked for now: sysconfig imports when first asked, which it cannot do from within an import hook.
_HOMES = [sysconfig.get_path(name) for name in ("purelib", "platlib", "stdlib")]
_distributions = cache(packages_distributions)


def is_library(module_name: str | None) -> bool:
    top = (module_name or "").partition(".")[0]
    if top in sys.stdlib_module_names or top in _OURS:
        return True
    file = getattr(sys.modules.get(module_name or ""), "__file__", None)
    return file is not None and top != "__main__" and is_installed(file)


def is_installed(path: str) -> bool:
    return "site-packages" in Path(path).parts or any(map(Path(path).is_relative_to, _HOMES))


def release_of(module_name: str) -> list[str]:
    top = module_name.partition(".")[0]
    # Releases of these change no result, and would else outdate every function that uses them.
    if top in ("numpy", *_OURS) or top in sys.stdlib_module_names:
        return []
    return [version(name) for name in sorted(set(_distributions().get(top, [])))]


def source_digests(module_names: Iterable[str]) -> dict[str, str]:
    """Of these modules of the user's, and of all of theirs that they import, without comments."""
    digests, waiting, seen = {}, list(module_names), {"", "__main__"}
    while waiting:
        if (name := waiting.pop()) in seen or is_library(name):
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        spec = _spec_of(name)
        if spec is None or not spec.origin or not spec.has_location or is_installed(spec.origin):
            continue
        content = Path(spec.origin).read_bytes()
        if spec.origin.endswith(".py"):
            tree = ast.parse(content, spec.origin)
            content = ast.dump(tree).encode()
            waiting += _imports_in(tree, spec.parent or "")
        digests[name] = sha256(content).hexdigest()
    return dict(sorted(digests.items()))


def _spec_of(name: str) -> ModuleSpec | None:
    """Where the module is. It is not imported."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    if "." not in name:
        return find_spec(name)
    parent = _spec_of(name.rpartition(".")[0])
    folders = parent.submodule_search_locations if parent else None
    return PathFinder.find_spec(name, list(folders)) if folders else None


def _imports_in(tree: ast.Module, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # relative, outside a package
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def values_named_by(function: FunctionType) -> Iterator[Any]:
    """The values outside it that it names, also as attributes of the user's own modules."""

    def names_in(code: CodeType) -> list[str]:
        inner = (
            name
            for constant in code.co_consts
            if isinstance(constant, CodeType)
            for name in names_in(constant)
        )
        return [*code.co_names, *inner]

    names = names_in(function.__code__)
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is still empty
            used.append(cell.cell_contents)
    yield from used
    for module in used:
        if isinstance(module, ModuleType) and not is_library(module.__name__):
            yield from (vars(module)[name] for name in names if name in vars(module))
