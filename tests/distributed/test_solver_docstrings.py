"""Each solver's docstring lists its arguments, and has an example that runs."""

import doctest
import inspect
import re

import pytest
from mpi_jobs import Job

from dsal.estimators.solver_names import SOLVERS

job = Job(__file__, ranks=1)
NAMES = [name for name in SOLVERS if name not in ("auto", "mpi")]


@pytest.mark.parametrize("name", NAMES)
def test_the_docstring_lists_the_arguments_in_order(name):
    listed = re.findall(r"^(\w+) : ", inspect.getdoc(SOLVERS[name]), re.MULTILINE)
    assert listed == list(inspect.signature(SOLVERS[name]).parameters)


def example(comm, name):
    test = doctest.DocTestParser().get_doctest(SOLVERS[name].__doc__, {}, name, None, None)
    report = []
    attempted = doctest.DocTestRunner(verbose=False).run(test, out=report.append).attempted
    return attempted, "".join(report)


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name):
    [(attempted, failures)] = job.results(example, name)
    assert attempted and not failures, failures
