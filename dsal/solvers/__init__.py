"""The solvers. Pass an estimator one of these objects, or its name, as `solver`."""

from dsal.solvers.agcd import PESafeAGCD, PEStrongAGCD
from dsal.solvers.auto.solver import Auto
from dsal.solvers.sha_dsal.solvers import ProxSAGA, ProxSVRG, ShaDSAL, ShaDSALNaive

__all__ = ["Auto", "PESafeAGCD", "PEStrongAGCD", "ProxSAGA", "ProxSVRG", "ShaDSAL", "ShaDSALNaive"]
