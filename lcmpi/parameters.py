"""What defines a problem, in units of the physical boson's mass."""

import hashlib
import math
import numbers
from dataclasses import asdict, dataclass, fields
from typing import Any

from lcmpi.errors import InputError

MAX_K = 1001
MAX_NPERP = 100_000
CHOICES = {"weights": ("boundary", "smooth", "none"), "symmetry": ("d4", "none")}
INTEGERS = ("K", "Nperp", "max_bosons", "nev")
REALS = ("Lambda2", "mu1sq", "M2", "gamma", "Lperp", "phi2", "g", "M0sq", "M0prime")
# These choose how a theory is approximated or solved. The others choose the theory.
NUMERICAL = ("K", "Nperp", "Lperp", "Lambda2", "max_bosons", "symmetry", "nev")


def option(name: str) -> str:
    """The command-line spelling of a parameter."""
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Parameters:
    """One problem. The fields are the options of `lcmpi solve`; None takes the default rule."""

    K: int
    Nperp: int
    Lambda2: float = 50.0
    mu1sq: float = 10.0
    M2: float = 1.0
    gamma: float = 0.5
    Lperp: float | None = None
    phi2: float | None = None
    g: float | None = None
    M0sq: float | None = None
    M0prime: float | None = None
    model: str = "soluble"
    weights: str = "boundary"
    symmetry: str = "d4"
    max_bosons: int | None = None
    nev: int = 1

    def __post_init__(self) -> None:
        self._check_types()
        self._require("K", self.K >= 3 and self.K % 2 == 1, "an odd number, at least 3")
        self._require("K", self.K <= MAX_K, f"at most {MAX_K}")
        self._require("Nperp", 0 <= self.Nperp <= MAX_NPERP, f"between 0 and {MAX_NPERP}")
        self._require("Nperp", self.Nperp > 0 or self.Lperp is not None, "positive without --Lperp")
        self._require("mu1sq", self.mu1sq > 1, "above 1, the physical boson's mass squared")
        self._require("M2", self.M2 >= 0, "zero or positive")
        self._require("gamma", self.gamma > -0.5, "above -1/2, where the self-energy converges")
        self._require("Lambda2", self.Lambda2 > self.M2, "above --M2, to hold the fermion")
        self._require(
            "Lambda2",
            self.Lambda2 > 2 or self.Lperp is not None,
            "above 2, or the rule Lperp = Nperp/sqrt(Lambda2/2 - 1) has no value",
        )
        for name in ("Lperp", "phi2", "max_bosons", "nev"):
            value = getattr(self, name)
            self._require(name, value is None or value > 0, "positive")
        self._require("g", self.g is None or self.g >= 0, "zero or positive")
        if self.g is not None and self.phi2 is not None:
            raise InputError("--g fixes the coupling and --phi2 fits it: give only one of them")

    def _check_types(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            if name in INTEGERS:
                self._require(name, isinstance(value, numbers.Integral), "a whole number")
                object.__setattr__(self, name, int(value))
            elif name in REALS:
                finite = isinstance(value, numbers.Real) and math.isfinite(value)
                self._require(name, finite, "a finite number")
                self._require(name, abs(value) <= 1e12, "at most 1e12 in size")
                object.__setattr__(self, name, float(value))
            elif name in CHOICES:
                self._require(name, value in CHOICES[name], " or ".join(CHOICES[name]))
            else:
                self._require(name, isinstance(value, str), "a name, or package.module:Name")

    def _require(self, name: str, holds: bool, what: str) -> None:
        if not holds:
            raise InputError(f"{option(name)} must be {what}; got {getattr(self, name)}")

    @property
    def box(self) -> float:
        """The transverse box size in use, mu L_perp / pi: `Lperp`, or the paper's rule."""
        return self.Lperp or self.Nperp / math.sqrt(self.Lambda2 / 2 - 1)

    @property
    def phi2_target(self) -> float:
        """The value of <:phi^2(0):> to which g is fitted, unless `g` fixes it."""
        return self.phi2 or 1.0

    def resolved(self) -> dict[str, Any]:
        """The fields with default rules applied, so that equal problems compare equal."""
        phi2 = self.phi2_target if self.g is None else None
        return asdict(self) | {"Lperp": self.box, "phi2": phi2}

    def differences(self, other: "Parameters") -> dict[str, tuple[Any, Any]]:
        """Each parameter that differs from `other`, with this value and the other one."""
        ours, theirs = self.resolved(), other.resolved()
        return {name: (ours[name], theirs[name]) for name in ours if ours[name] != theirs[name]}

    def file_name(self) -> str:
        """A result name that differs whenever the problems differ."""
        given = sorted(item for item in self.resolved().items() if item[1] is not None)
        digest = hashlib.sha256(repr(given).encode()).hexdigest()[:12]
        model = self.model.rpartition(":")[2]
        return f"{model}_K{self.K}_N{self.Nperp}_{digest}.h5"
