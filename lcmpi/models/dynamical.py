"""The soluble model's vertex, on a fermion that recoils."""

import numpy as np

from lcmpi import Condition, Couplings, Model, Particles


class Dynamical(Model):
    """The diagonal is (M^2 + p_perp^2)/x + M0' x, with M0' fitted to the eigenvalue."""

    def fermion_energy(self, fermion: Particles, couplings: Couplings) -> np.ndarray:
        return fermion.free_energy + couplings["M0prime"] * fermion.x

    def vertex(self, before: Particles, after: Particles, boson: Particles) -> np.ndarray:
        return (after.x / before.x) ** self.parameters.gamma

    def conditions(self) -> list[Condition]:
        p = self.parameters
        return [
            Condition("g", start=10.0, observable="phi2", target=p.phi2_target),
            Condition("M0prime", start=0.3, observable="M2", target=p.M2),
        ]

    def derived(self, couplings: Couplings) -> Couplings:
        return {"M0sq": self.parameters.M2}
