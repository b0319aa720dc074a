"""The solver behind each name."""

from dsal import distributed, solvers
from dsal.solvers.base import Solver

SOLVERS: dict[str, type[Solver]] = {
    "auto": solvers.Auto,
    "sha-dsal": solvers.ShaDSAL,
    "sha-dsal-naive": solvers.ShaDSALNaive,
    "prox-svrg": solvers.ProxSVRG,
    "prox-saga": solvers.ProxSAGA,
    "pe-safe-agcd": solvers.PESafeAGCD,
    "pe-strong-agcd": solvers.PEStrongAGCD,
    "mpi": distributed.AutoMPI,
    "dis-dsal": distributed.DisDSAL,
    "dis-dsal-naive": distributed.DisDSALNaive,
    "dis-prox-svrg": distributed.DisProxSVRG,
    "dis-prox-saga": distributed.DisProxSAGA,
    "dave-pg": distributed.DAvePG,
    "spy": distributed.Spy,
    "spy-dr": distributed.SpyDR,
    "spy-support": distributed.SpySupport,
    "reconditioned-spy": distributed.ReconditionedSpy,
    "catalyst-spy": distributed.CatalystSpy,
    "lag-wk": distributed.LagWK,
    "lag-ps": distributed.LagPS,
    "gd": distributed.GradientDescent,
    "cyclic-iag": distributed.CyclicIAG,
    "weighted-iag": distributed.WeightedIAG,
}


def as_solver(solver: str | Solver) -> Solver:
    if isinstance(solver, Solver):
        return solver
    if isinstance(solver, str) and solver in SOLVERS:
        return SOLVERS[solver]()
    raise ValueError(f"solver must be a solver object or one of {list(SOLVERS)}, not {solver!r}")
