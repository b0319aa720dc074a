"""Whether an MPI launcher started this process.

A rank's children inherit the launcher's variables, so those alone do not tell. A child drops them,
and is from then on a lone process to dsal and to MPI alike.
"""

import os
import stat
from typing import NamedTuple

from dsal._lineage import elders

# The variables that hold the rank and the number of ranks.
_LAUNCHERS = [
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI, MVAPICH, srun --mpi=pmi2
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),  # srun --mpi=pmix
    ("PMI_ID", "MPI_LOCALNRANKS"),  # mpiexec -pmi-port, which counts only the ranks on this host
]
_RANK_ON_HOST = "OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "SLURM_LOCALID"
_ONLY_MPICH = "MPI_LOCALNRANKS"
_PLACE = (*(rank for rank, _ in _LAUNCHERS), "SLURM_PROCID")
_PREFIXES = "PMI_", "PMIX_", "OMPI_", "MPI_LOCAL", "SLURM_STEP_NUM_TASKS"  # of what a child drops


class Launch(NamedTuple):
    rank: int
    size: int | None  # None if the launcher does not say
    first_on_host: bool
    has_mpi: bool = True  # False for the tasks of an srun that shows no MPI plug-in

    def require_joined(self, world_size: int) -> None:
        """An MPI that does not understand its launcher makes each rank a job of its own."""
        if world_size > 1 or not (self.rank or (self.size or 1) > 1):
            return
        if self.has_mpi:
            raise ImportError(
                "this launcher belongs to another MPI than the one that mpi4py loads, so each rank "
                "would fit alone; use the mpiexec of that MPI, or the srun --mpi plug-in for it"
            )
        raise ImportError(
            f"srun started {self.size} tasks without MPI, so each would fit alone; launch with "
            "srun --mpi=pmix (Open MPI), srun --mpi=pmi2 (MPICH) or mpiexec, or unset SLURM_PROCID "
            "if the tasks are separate fits"
        )


def launch() -> Launch | None:
    for names in _LAUNCHERS:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal():
            return Launch(int(rank), int(size) if size.isdecimal() else None, _first_on_host(rank))
    # A batch script has a SLURM_PROCID too, but is no step of several tasks.
    rank, size = (os.environ.get(name, "") for name in ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    if rank.isdecimal() and size.isdecimal() and int(size) > 1:
        return Launch(int(rank), int(size), _first_on_host(rank), has_mpi=False)
    return None


def claim_rank() -> bool:
    """Whether this process is a rank. It is not if one above it is, nor are those that it forks."""
    if not launch():
        return False
    if _lost_connection() or any(elder.has_dsal_or_mpi for elder in elders(_PLACE)):
        _leave_job()
        return False
    os.register_at_fork(after_in_child=_leave_job)
    return True


def may_be_a_child() -> bool:
    """Python above this process may be a wrapper that waits, or a rank that has yet to start MPI.
    Only a fit, which cannot do without the other ranks, takes it for a wrapper."""
    return any(elder.is_python for elder in elders(_PLACE))


def ignores_early_exits() -> bool:
    """MPICH's mpiexec lets a job go on without a rank that fails before it has started MPI."""
    return _ONLY_MPICH in os.environ and os.environ.get("PMI_SIZE") != "1" and not may_be_a_child()


def work_alone() -> None:
    """Declares that no rank will wait for this process."""
    os.environ.pop(_ONLY_MPICH, None)


def _leave_job() -> None:
    for name in [name for name in os.environ if name.startswith(_PREFIXES)]:
        del os.environ[name]


def _lost_connection() -> bool:
    """Whether the launcher's socket was closed on the way here. Another file may have its number,
    but none that Python opens is inheritable."""
    if not (number := os.environ.get("PMI_FD", "")).isdecimal():
        return False
    try:
        return not (
            stat.S_ISSOCK(os.fstat(int(number)).st_mode) and os.get_inheritable(int(number))
        )
    except OSError:
        return True


def _first_on_host(rank: str) -> bool:
    return next((os.environ[name] for name in _RANK_ON_HOST if name in os.environ), rank) == "0"
