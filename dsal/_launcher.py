"""Whether an MPI launcher started this process, told from the environment alone."""

import os
from typing import NamedTuple

# The variables that hold the rank and the number of ranks.
_LAUNCHERS = [
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI, MVAPICH, srun --mpi=pmi2
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),  # srun --mpi=pmix
]
_RANK_ON_HOST = "OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID"


class Launch(NamedTuple):
    rank: int
    size: int | None  # None if the launcher does not say
    first_on_host: bool


def launch() -> Launch | None:
    for names in _LAUNCHERS:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal():
            local = next((os.environ[name] for name in _RANK_ON_HOST if name in os.environ), rank)
            return Launch(int(rank), int(size) if size.isdecimal() else None, local == "0")
    return None
