"""Fits across MPI ranks. Only link.py talks to MPI, and it imports mpi4py when a fit starts."""

from dsal.distributed.auto.solver import AutoMPI
from dsal.distributed.dis_dsal.solvers import DisDSAL, DisDSALNaive, DisProxSAGA, DisProxSVRG
from dsal.distributed.lag.solvers import CyclicIAG, GradientDescent, LagPS, LagWK, WeightedIAG
from dsal.distributed.spy.solvers import (
    CatalystSpy,
    DAvePG,
    ReconditionedSpy,
    Spy,
    SpyDR,
    SpySupport,
)

__all__ = [
    "AutoMPI",
    "CatalystSpy",
    "CyclicIAG",
    "DAvePG",
    "DisDSAL",
    "DisDSALNaive",
    "DisProxSAGA",
    "DisProxSVRG",
    "GradientDescent",
    "LagPS",
    "LagWK",
    "ReconditionedSpy",
    "Spy",
    "SpyDR",
    "SpySupport",
    "WeightedIAG",
]
