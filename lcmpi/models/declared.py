"""The parameters that a model declares, and the names that they may have."""

import operator
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from lcmpi.errors import InputError
from lcmpi.parameters import COMMON, Parameters, Value, folded, option

# The options of `solve` and `scan` that are no parameters, and the columns of their tables.
_OPTIONS = (
    "help json overwrite operator memory_limit checkpoint_after quiet output resume dry_run ranks "
    "index count continuum budget Q2 store"
)
_COLUMNS = "file status error seconds states physical_states rows nB nPV Z Fprime residual"
TAKEN = {folded(name): name for name in (*COMMON, *_OPTIONS.split())}
_BOUNDS = (
    ("minimum", "at least", operator.ge),
    ("above", "above", operator.gt),
    ("maximum", "at most", operator.le),
    ("below", "below", operator.lt),
)


@dataclass(eq=False)
class Parameter:
    """A model's own parameter, declared in its class: `size2 = Parameter(0.05, minimum=0)`.

    It is a real number, a whole one if `whole`, or a list of `length` of them. With no default
    it is None unless it is given. The model's methods read it as `self.size2`.
    """

    default: Any = None
    _: KW_ONLY
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    below: float | None = None
    whole: bool = False
    length: int | None = None
    help: str = ""
    name: str = field(default="", init=False)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = self.name or name

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return self
        return dict(model.parameters.model_parameters).get(self.name, self.default)

    @property
    def range(self) -> str:
        """The allowed values in words; empty if there is no bound."""
        bounds = ((words, getattr(self, name)) for name, words, _ in _BOUNDS)
        return " and ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)

    def checked(self, value: Value) -> Value:
        """A value in the form in which it is stored. Raises InputError if it is not allowed."""
        items = value if isinstance(value, tuple) else (value,)
        if (len(value) if isinstance(value, tuple) else None) != self.length:
            fault = f"{self.length} numbers" if self.length else "one number"
        elif self.whole and any(item != int(item) for item in items):
            fault = "a whole number"
        elif not all(map(self._in_range, items)):
            fault = self.range
        else:
            items = tuple(int(item) if self.whole else float(item) + 0.0 for item in items)
            return items if self.length else items[0]
        raise InputError(f"{option(self.name)} must be {fault}; got {', '.join(map(str, items))}")

    def _in_range(self, number: float) -> bool:
        bounds = ((holds, getattr(self, name)) for name, _, holds in _BOUNDS)
        return all(bound is None or holds(number, bound) for holds, bound in bounds)


def declared_parameters(kind: type, model: str) -> dict[str, Parameter]:
    """A class's parameters, inherited ones first. `model` is its name in messages."""
    members = {name: v for base in reversed(kind.__mro__) for name, v in vars(base).items()}
    declared = {name: v for name, v in members.items() if isinstance(v, Parameter)}
    taken = dict(TAKEN)
    for name, parameter in declared.items():
        if folded(name) in taken:
            clash = f"would be the option {option(taken[folded(name)])}, as case does not count"
        elif name in (*_COLUMNS.split(), "parameters") or hasattr(Parameters, name):
            clash = "has a name that lcmpi uses"
        elif name.startswith("_") or name != parameter.name:
            clash = "must have one name, which begins with a letter"
        else:
            taken[folded(name)] = name
            continue
        raise InputError(f"--model {model}: the parameter {name} {clash}. Rename it.")
    return declared
