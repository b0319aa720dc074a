"""Whether an MPI launcher started this process, told from the environment alone."""

import os
from typing import NamedTuple

# The variables that hold the rank and the number of ranks.
_LAUNCHERS = [
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI, MVAPICH, srun --mpi=pmi2
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),  # srun --mpi=pmix
]


class Launch(NamedTuple):
    rank: int
    size: int | None  # None if the launcher does not say


def launch() -> Launch | None:
    for names in _LAUNCHERS:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal():
            return Launch(int(rank), int(size) if size.isdecimal() else None)
    return None
