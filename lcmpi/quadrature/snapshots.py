"""A solved state as plain arrays, from which any ranks can rebuild its amplitudes."""

from dataclasses import replace

import numpy as np

from lcmpi.fit.sectors import higher_sectors
from lcmpi.problem.interface import Model
from lcmpi.problem.loading.problem import start_couplings
from lcmpi.quadrature.equations.checks import CheckedModel
from lcmpi.quadrature.equations.coordinates import Coordinates, Shape
from lcmpi.quadrature.equations.crossing import Crossing
from lcmpi.quadrature.equations.low_sectors import LowSectors
from lcmpi.quadrature.equations.mesh import Mesh, Rule
from lcmpi.quadrature.equations.propagator import Propagator
from lcmpi.quadrature.equations.teams import teams_of
from lcmpi.quadrature.equations.theory import Theory
from lcmpi.quadrature.equations.wave import DressedState
from lcmpi.quadrature.files.result import Snapshot
from lcmpi.runtime.collective import on_all
from lcmpi.runtime.types import Comm


def snapshot_of(wave: DressedState) -> Snapshot:
    """Collective. Only rank 0 gets the third boson's values, which alone are large."""
    theory, mesh = wave.theory, wave.low.mesh
    sectors, names = theory.couplings, start_couplings(theory.model)
    shape = mesh.coordinates.shape
    powers = shape.y_power, shape.x_power, shape.x_exponent, shape.narrowing, shape.widening
    found = {
        "bosons": wave.bosons,
        "energy": wave.energy,
        "floor": mesh.coordinates.reference_energy,
        "couplings": [
            [sectors.of(sector).get(name, np.nan) for name in names]
            for sector in range(len(sectors.higher) + 1)
        ],
        "parities": theory.parities * theory.has_mirror,
        "shape": [*powers, *shape.end_resolutions],
        "more_radii": shape.more_radii,
        "radial_power": shape.radial_power,
        "rule": mesh.rule,
        "bare": wave.low.bare,
        "remainder": wave.low.remainder,
    }
    if wave.crossing:
        teams = teams_of(wave.comm, len(mesh))
        if teams.within.rank == 0 and (parts := teams.across.gather(wave.crossing.values)):
            found["crossing"] = np.concatenate(parts)
    return {name: np.asarray(values) for name, values in found.items()}


def restored(model: Model, snapshot: Snapshot, comm: Comm) -> DressedState:
    """The state of a snapshot that rank 0 has whole. Collective.

    Release 1.3.0 stored a channel as several axes, in the same order.
    """
    small = comm.bcast({name: each for name, each in snapshot.items() if name != "crossing"})
    bosons, energy = int(small["bosons"]), float(small["energy"])

    def low_sectors() -> tuple[Theory, LowSectors]:
        *powers, to_y, to_x = small["shape"].tolist()
        shape = replace(
            Shape(*powers),
            end_resolutions=(to_y, to_x),
            more_radii=int(small.get("more_radii", Shape.more_radii)),
            radial_power=int(small.get("radial_power", Shape.radial_power)),
        )
        parities = tuple(small["parities"].tolist()) if small["parities"].any() else None
        names = start_couplings(model)
        rows = [dict(zip(names, row, strict=True)) for row in small["couplings"].tolist()]
        higher = higher_sectors(model, rows) if len(rows) > 1 else []
        theory = CheckedModel(model, parities, shape).at(rows[0], higher)
        reference_energy = float(small["floor"])
        coordinates = Coordinates(
            theory.up_to(2), shape, reference_energy, energy - reference_energy
        )
        mesh = Mesh.of(coordinates, Rule(*small["rule"].tolist()))
        return theory, LowSectors(
            mesh, 0.0, small["bare"], small["remainder"].reshape(-1, len(mesh))
        )

    theory, low = on_all(comm, low_sectors)
    if bosons < 3:
        return DressedState(theory, bosons, energy, low, comm)
    teams, values = teams_of(comm, len(low.mesh)), None
    if teams.within.rank == 0:
        starts = teams.across.allgather(teams.nodes.start)
        parts = np.split(snapshot["crossing"], starts[1:]) if comm.rank == 0 else None
        values = teams.across.scatter(parts)
    values = teams.within.bcast(values)
    values = values.reshape(*values.shape[:4], len(theory.channels(2)))
    propagator = Propagator(theory, low.mesh.coordinates, energy, comm)
    return DressedState(theory, 3, energy, low, comm, propagator, Crossing(low.mesh, values, comm))
