"""The solver "auto"."""

from dsal._docstrings import documented
from dsal.solvers._shared_docs import FIT
from dsal.solvers.auto.driver import Driver
from dsal.solvers.auto.newton import Newton
from dsal.solvers.base import Solve, Solver


@documented(fit=FIT)
class Auto(Solver):
    """`auto`: Newton steps on working sets, with the quickest method for their shape.

    It is the default, and has nothing to tune. Classes and the columns of a 2-D `y` are solved
    together, so that they share each pass over X.

    Examples
    --------
    >>> from dsal.solvers import Auto
    >>> solver = Auto()
    $fit
    """

    _default_max_iter = 2000
    _takes_outputs, _takes_any_model, _needs_plain_columns = True, True, False

    def _start(self, n_alphas: int) -> Solve:
        return Driver(Newton(n_alphas)).solve
