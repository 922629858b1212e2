"""Imports a user's model as its files now stand, and gives the checksum of the code that runs."""

import hashlib
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from lcmpi.errors import InputError
from lcmpi.models import sources
from lcmpi.models.checks import explained
from lcmpi.models.interface import Model
from lcmpi.models.unfiled import changed_constants, outline
from lcmpi.names import for_system

_held: list[dict[str, tuple[type[Model], str]]] = []  # one entry while `one_version` lasts


class _FromSource(SourceFileLoader):
    """Runs the very bytes that it records. A cached .pyc can outlive an edit."""

    def exec_module(self, module: ModuleType) -> None:
        path = Path(self.path).absolute()
        text = path.read_bytes()
        code = compile(text, self.path, "exec", dont_inherit=True)
        sources.SOURCES[self.name] = sources.Source(path, module.__spec__, text, {})
        try:
            exec(code, vars(module))
        except BaseException:
            sources.SOURCES[self.name] = sources.Source(path, module.__spec__, None, {})
            raise
        sources.record(self.name, path, text)


class _Finder:
    """Gives the user's modules to `_FromSource`, and leaves the others to Python."""

    def __init__(self, model: str) -> None:
        self.module = for_system(model.partition(":")[0])

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = None if name in sys.builtin_module_names else PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _FromSource(name, spec.origin)
        return spec if sources.is_users(name, spec.origin, self.module) else None


@contextmanager
def from_source(model: str) -> Iterator[None]:
    """Whatever this block imports of the user's is run from its text, and recorded."""
    finder = _Finder(model)
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


@contextmanager
def one_version() -> Iterator[None]:
    """Keep each model as it is first loaded in this block, whatever happens to its files."""
    _held.append(_held[-1] if _held else {})
    try:
        yield
    finally:
        _held.pop()


def load_class(name: str) -> type[Model]:
    """The class `package.module:Name`. Modules edited since their import are run again."""
    return _version(name)[0]


def digest(name: str) -> str:
    """The SHA-256 of the model's file, or with several files, of their names and checksums."""
    return _version(name)[1]


def _version(name: str) -> tuple[type[Model], str]:
    held = _held[-1] if _held else {}
    if name not in held:
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())  # `lcmpi solve` then finds what `python -m` finds
        importlib.invalidate_caches()
        try:
            with from_source(name):
                kind = _import(name)
        except (Exception, SystemExit) as error:
            why = error if isinstance(error, InputError) else explained(error)
            raise InputError(f"--model {name} cannot be loaded: {why}") from error
        if not (isinstance(kind, type) and issubclass(kind, Model)):
            raise InputError(f"--model {name} is not a subclass of lcmpi.Model")
        held[name] = kind, _checksum(name, kind)
    return held[name]


def _import(name: str) -> Any:
    module_name, _, class_name = name.partition(":")
    module_name = for_system(module_name)
    # Helpers first, or a new module would take stale values from one that was imported earlier.
    _refresh(_texts([module_name]))
    module = importlib.import_module(module_name)
    _refresh(_texts(_roots(name, getattr(module, class_name, None))))
    return getattr(module, class_name)


def _roots(name: str, kind: Any) -> list[str]:
    bases = [base.__module__ for base in getattr(kind, "__mro__", ()) if base is not object]
    named = for_system(name.partition(":")[0])
    # A base class that is a model is the user's, wherever it is installed.
    own = {base.__module__ for base in getattr(kind, "__mro__", ()) if issubclass(base, Model)}
    return [
        module
        for module in dict.fromkeys([named, *bases])
        if sources.is_users(module, sources.file_of(module), module if module in own else named)
    ]


def _texts(roots: list[str]) -> dict[str, bytes | None]:
    """The text of these modules and of all their helpers, with each module after its helpers."""
    texts: dict[str, bytes | None] = {}
    seen = set()

    def visit(name: str) -> None:
        file = sources.file_of(name)
        if name not in seen and sources.is_users(name, file, name):
            seen.add(name)
            path = Path(file)
            text = sources.source_of(name).text if name in sys.modules else sources.read(path)
            for helper in sources.helpers_of(name, path, text or sources.read(path)):
                visit(helper)
            texts[name] = text

    for root in roots:
        visit(root)
    return texts


def _refresh(texts: dict[str, bytes | None]) -> None:
    """Run again each module that was edited, or that imported an edited one."""
    rerun: set[str] = set()
    for name in (name for name in texts if name in sys.modules):
        source, module = sources.source_of(name), sys.modules[name]
        # A running script is the code that was asked for, and so is a module whose file is gone.
        now = None if name == "__main__" else sources.read(source.path)
        edited = source.text is None or now not in (None, source.text)
        behind = any(h in rerun or texts.get(h, old) != old for h, old in source.helpers.items())
        if not (edited or behind):
            continue
        if now is None or not isinstance(module.__loader__, SourceFileLoader):
            raise InputError(
                f"{source.path}, or a module that it imports, was edited after Python read it. "
                "Start Python again."
            )
        for stale in [key for key in vars(module) if not key.startswith("__")]:
            if f"{name}.{stale}" not in sys.modules:
                delattr(module, stale)
        _FromSource(name, str(source.path)).exec_module(module)
        rerun.add(name)


def _checksum(name: str, kind: type[Model]) -> str:
    texts = _texts(_roots(name, kind))
    sums = {module: hashlib.sha256(text or b"").hexdigest() for module, text in texts.items()}
    more = [line for module, text in texts.items() for line in changed_constants(module, text)]
    for base in kind.__mro__:
        if issubclass(base, Model) and not os.path.isfile(sources.file_of(base.__module__)):
            more += outline(base)
    if len(sums) == 1 and not more:
        return sums.popitem()[1]
    return hashlib.sha256(ascii([*sorted(sums.items()), *sorted(more)]).encode()).hexdigest()
