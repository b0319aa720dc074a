from dsal._types import Array
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.model_epoch import ModelPlan

def run(
    problem: Problem, snapshot: Snapshot, plan: ModelPlan, seed: int, threads: int
) -> Array: ...
