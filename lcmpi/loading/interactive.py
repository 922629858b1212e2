"""Describes, for a model's checksum, the code that runs although no file holds it."""

import ast
import numbers
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

from lcmpi.runtime.sources import parsed


def changed_constants(name: str, text: bytes | None) -> list[str]:
    """The constants of a module or its classes that a program has set to other values."""
    if name not in sys.modules or text is None:
        return []
    tree = parsed(text)
    # What the file itself sets more than once is a variable, and the file describes it.
    stores = Counter(
        node.id if isinstance(node, ast.Name) else node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store)
    )

    def changes(body: list[ast.stmt], space: Any, prefix: str) -> Iterator[str]:
        for node in body:
            if isinstance(node, ast.ClassDef) and hasattr(space, node.name):
                yield from changes(node.body, getattr(space, node.name), f"{prefix}.{node.name}")
            elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
                target = node.targets[0] if isinstance(node, ast.Assign) else node.target
                if isinstance(target, ast.Name) and stores[target.id] == 1:
                    live = getattr(space, "__dict__", {}).get(target.id, ...)
                    with suppress(ValueError, TypeError):
                        written = ast.literal_eval(node.value)
                        if _is_plain(live) and live != written:
                            yield f"{prefix}.{target.id} = {live}"

    return list(changes(tree.body, sys.modules[name], name))


def outline(kind: type) -> list[str]:
    """The code of a class typed at a prompt, with the constants and functions that it names."""
    seen = set()

    def describe(value: Any) -> Any:
        value = getattr(value, "__func__", None) or getattr(value, "fget", value)
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, [*map(describe, value.co_consts)]
        if isinstance(value, FunctionType) and value not in seen:
            seen.add(value)
            if value.__module__ == kind.__module__:
                named = [value.__globals__.get(name) for name in _names(value.__code__)]
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
                return [*map(describe, [value.__code__, value.__defaults__, *named, *cells])]
        return value if _is_plain(value) else None

    members = sorted(vars(kind).items())
    return [f"{n} = {describe(v)}" for n, v in members if callable(v) or not n.startswith("__")]


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, numbers.Number | str)
