"""Sum the mean number of physical bosons from first.h5, without lcmpi."""

import h5py

with h5py.File("first.h5") as file:
    physical = file["species/physical"][:][file["modes/species"][:]]
    offsets = file["basis/sector_offsets"][:]
    nB = 0.0
    for bosons in range(1, len(offsets) - 1):
        states = file[f"basis/states/{bosons}"][:]
        psi = file["wavefunction"][0, offsets[bosons] : offsets[bosons + 1]]
        nB += abs(psi) ** 2 @ physical[states].sum(axis=1)
    print(f"nB = {nB:.6f}")
