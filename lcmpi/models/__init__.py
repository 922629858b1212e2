"""The built-in models."""

from lcmpi.models.dynamical import Dynamical
from lcmpi.models.interface import Model
from lcmpi.models.soluble import Soluble
from lcmpi.models.yukawa import Yukawa

__all__ = ["Dynamical", "Soluble", "Yukawa"]

BUILT_IN: dict[str, type[Model]] = {"soluble": Soluble, "dynamical": Dynamical, "yukawa": Yukawa}
