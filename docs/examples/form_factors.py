"""Form factors of Yukawa theory, and more of them from the stored result."""

import lcmpi

parameters = lcmpi.Parameters(K=9, Nperp=3, model="yukawa")
lcmpi.run(parameters, output="moving.h5", overwrite=True, Q2=[1, 4], store="summary")
result = lcmpi.add_form_factors(parameters, "moving.h5", Q2=[0, 2])
for point in result.form_factors:
    print(f"Q2 = {point.Q2:g}: F1 = {point.F1:.6f}, F2 = {point.F2:.6f}")
