"""Fits across MPI ranks. Only link.py talks to MPI, and it imports mpi4py when a fit starts."""

from dsal.distributed.mpi import AutoMPI

__all__ = ["AutoMPI"]
