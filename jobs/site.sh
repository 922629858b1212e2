# Your cluster's settings. Every SLURM script here reads this file, and no other needs editing.

# The modules that provide MPI, a complex PETSc and SLEPc, and HDF5. For example:
#   module load openmpi petsc-complex slepc-complex hdf5-parallel python

# What starts the ranks: "mpirun", or "srun --mpi=pmix". The scripts add -n.
: "${LCMPI_LAUNCHER:=mpirun}"

# For jobs/submit.sh, which passes them to sbatch. Leave them empty for SLURM's defaults.
: "${LCMPI_ACCOUNT:=}"
: "${LCMPI_PARTITION:=}"

# How often a job may requeue itself at its time limit.
: "${LCMPI_MAX_REQUEUES:=20}"

# If the virtual environment is not .venv in the checkout:
#   LCMPI_VENV=$HOME/venvs/lcmpi
