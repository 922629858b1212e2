"""The anomalous magnetic moment of Yukawa theory in the continuum, with one and two bosons."""

import lcmpi

result = lcmpi.run_quadrature(model="yukawa", g=4, max_bosons=2)
for bosons, found in result.by_bosons.items():
    kappa = found.estimates["kappa"]
    print(f"up to {bosons}: kappa = {kappa.value:.6f} +- {kappa.error:.0e}")
