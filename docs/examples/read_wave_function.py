"""Read the file that first_solve.py wrote. Needs only NumPy and h5py."""

import lcmpi

result = lcmpi.load("first.h5")

# A boson is (species, n, nx, ny). Species 0 is physical and 1 is Pauli-Villars.
print(f"Z = {abs(result.amplitude([])) ** 2:.6f}")
print("one boson:", result.amplitude([(0, 4, 1, 0)]))
print("two, as the paper's phi:", result.wave_function([(0, 2, 0, 0), (1, 4, 0, -1)]))

fB = result.observables().fB
for y, value in zip(fB.points, fB.value, strict=True):
    print(f"fB({y:.3f}) = {value:.4f}")
