"""The built-in models. Like users', they are written on the public names, and found by name."""

from importlib import import_module

from lcmpi.models.interface import Model

BUILT_IN = ("soluble", "dynamical", "yukawa", "scalar", "pseudoscalar")


def built_in_class(name: str) -> type[Model]:
    return getattr(import_module(f"lcmpi.models.{name}"), name.capitalize())


def is_built_in(kind: type) -> bool:
    return kind in map(built_in_class, BUILT_IN)
