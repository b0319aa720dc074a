"""Fits across MPI ranks. Only link.py talks to MPI, and it imports mpi4py when a fit starts."""

from dsal.distributed.auto.solver import AutoMPI
from dsal.distributed.dis_dsal import DisDSAL, DisDSALNaive

__all__ = ["AutoMPI", "DisDSAL", "DisDSALNaive"]
