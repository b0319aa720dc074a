from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.epoch import Plan

def run(
    problem: Problem, snapshot: Snapshot, plan: Plan, seed: int, threads: int
) -> tuple[Array, float]: ...
