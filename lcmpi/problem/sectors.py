"""Couplings that depend on the Fock sector, as `--sector-dependent` has them.

In the truncation with at most N bosons, the states with b bosons have the couplings that were
fitted in the truncation with at most N - b. The truncation with none is the free fermion.
"""

from collections.abc import Iterator, Mapping, Sequence

from lcmpi.problem.faults import NotBySector
from lcmpi.problem.particles import Couplings


class SectorCouplings(Mapping[str, float]):
    """As a mapping, the couplings of the bare fermion's sector, which are the ones being fitted.

    `higher` are those of the sectors with 1, 2, ... N bosons, and end with the free fermion's.
    Without them, all sectors have the same couplings.
    """

    def __init__(self, bare: Couplings, higher: Sequence[Couplings] = ()) -> None:
        self.bare, self.higher = dict(bare), tuple(higher)

    def of(self, sector: int) -> Couplings:
        """The couplings of the states with so many bosons. An emission from them has their g."""
        return self.higher[sector - 1] if sector and self.higher else self.bare

    def __getitem__(self, name: str) -> float:
        return self.bare[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.bare)

    def __len__(self) -> int:
        return len(self.bare)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        theirs = by_sector(other)
        return (self.bare, self.higher) == (theirs.bare, theirs.higher)

    def __repr__(self) -> str:
        return f"SectorCouplings({self.bare}, {self.higher})"


class FreeCouplings(dict[str, float]):
    """The free fermion's couplings. It lacks any that only an interaction could fix."""

    def __missing__(self, name: str) -> float:
        raise NotBySector(
            f"reads the coupling {name} of the top sector. With --sector-dependent that sector is "
            f"a free fermion, which fixes only the coupling that is fitted to M2. Give {name} a "
            "fixed value, or do not read it there."
        )


def by_sector(couplings: Couplings) -> SectorCouplings:
    """The same couplings, if a plain mapping stands for those of every sector."""
    return couplings if isinstance(couplings, SectorCouplings) else SectorCouplings(couplings)
