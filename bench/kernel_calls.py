"""Times every call that a fit makes to a kernel which takes a number of threads."""

import inspect
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from dsal.problem.design import Design


class Call(NamedTuple):
    kernel: str
    seconds: float
    threads: int
    width: int = 0  # of the matrix that it read, if any
    entries: float = 0
    matrix_bytes: float = 0


@contextmanager
def recorded_calls() -> Iterator[list[Call]]:
    calls: list[Call] = []
    modules = [module for name, module in sys.modules.items() if name.startswith("dsal.")]
    with ExitStack() as patches:
        for module in modules:
            for name, value in list(vars(module).items()):
                if _is_threaded_kernel(value):
                    patches.enter_context(patch.object(module, name, _timed(value, calls)))
        yield calls


def _is_threaded_kernel(value: Any) -> bool:
    compiled = type(value).__name__ in ("cython_function_or_method", "fused_cython_function")
    ours = compiled and value.__module__.startswith("dsal._kernels.")
    return ours and "threads" in inspect.signature(value).parameters


def _timed(kernel: Any, calls: list[Call]) -> Callable[..., Any]:
    name = f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"
    parameters = list(inspect.signature(kernel).parameters)

    def timed(*arguments: Any, **keywords: Any) -> Any:
        start = time.perf_counter()
        result = kernel(*arguments, **keywords)
        seconds = time.perf_counter() - start
        given = dict(zip(parameters, arguments, strict=False)) | keywords
        calls.append(Call(name, seconds, given.get("threads", 1), *_matrix_read(given)))
        return result

    return timed


def _matrix_read(given: dict[str, Any]) -> tuple[Any, ...]:
    """The width, and the entries and bytes visited: an epoch visits only `length` rows."""
    problem = getattr(given.get("model"), "problem", given.get("problem"))
    design = given.get("design", getattr(problem, "design", None))
    if not isinstance(design, Design):
        return ()
    passes = given["plan"].length / design.shape[0] if "plan" in given else 1
    per_entry = sum(
        a.itemsize for a in (design.indices, design.values) if isinstance(a, np.ndarray)
    )
    size = design.entries * per_entry + getattr(design.indptr, "nbytes", 0)
    return design.shape[1], passes * design.entries, passes * size
