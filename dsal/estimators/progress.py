"""A progress bar that counts decades from the empty model's error down to the tolerance."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm.auto import tqdm

from dsal.solvers.run import Run


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[Run, float], None] | None]:
    if not shown:
        yield None
        return
    layout = "dsal {percentage:3.0f}% |{bar:24}| {elapsed}{postfix}"
    with tqdm(total=100, bar_format=layout, file=sys.stderr) as bar:

        def show(run: Run, error: float) -> None:
            decades = math.log(min(max(error, 1e-300), 1)) / math.log(min(max(run.tol, 1e-16), 0.5))
            bar.set_postfix_str(f"step {run.n_iter}, gap {error:.1e} of {run.tol:g}", refresh=False)
            bar.update(max(0, (100 if run.converged else min(99, int(100 * decades))) - bar.n))

        yield show
