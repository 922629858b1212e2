"""What a name in a result means, its symbol and its dimension.

Reading a result never runs its model, so what a model says of its own names is kept in the file.
"""

from dataclasses import asdict, dataclass, field
from typing import Any

from lcmpi.storage.hdf5 import add_attributes, attributes


@dataclass(frozen=True)
class Description:
    """How to show a parameter, a coupling or an observable."""

    meaning: str = ""
    label: str = ""  # for figures, with formulas between dollar signs, and with no unit
    dimension: float = 0  # as a power of mass


@dataclass(frozen=True)
class Descriptions:
    """Those of a model's own parameters and observables, by name."""

    parameters: dict[str, Description] = field(default_factory=dict)
    observables: dict[str, Description] = field(default_factory=dict)


def add_descriptions(file: Any, descriptions: Descriptions) -> None:
    for kind, described in vars(descriptions).items():
        for name, description in described.items():
            add_attributes(file, f"descriptions/{kind}/{name}", asdict(description))


def read_descriptions(file: Any) -> Descriptions:
    def read(kind: str) -> dict[str, Description]:
        groups = file.get(f"descriptions/{kind}", {})
        return {name: Description(**attributes(group)) for name, group in groups.items()}

    return Descriptions(read("parameters"), read("observables"))
