"""What verbose=1 shows in a log, a terminal and a notebook."""

import io
import re
import sys

import pytest
from reference import make_data
from sklearn.exceptions import ConvergenceWarning

import dsal
from dsal.estimators import progress

X, y = make_data()
JOBS = {
    "fit": lambda **options: dsal.Lasso(0.01, tol=1e-9, solver="sha-dsal", **options).fit(X, y),
    "path": lambda **options: dsal.lasso_path(X, y, n_alphas=30, **options),
    "cv": lambda **options: dsal.LassoCV(n_alphas=10, cv=3, **options).fit(X, y),
}
each_job = pytest.mark.parametrize("job", JOBS)


class Terminal(io.StringIO):
    def isatty(self):
        return True


class NotebookOutput(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture(autouse=True)
def no_clock(monkeypatch):
    monkeypatch.setattr(progress, "REDRAW_SECONDS", 0)
    monkeypatch.setattr(progress, "LOG_SECONDS", float("inf"))


def percents(job, text):
    return [int(number) for number in re.findall(rf"dsal {job} +(\d+)%", text)]


@each_job
def test_nothing_is_shown_unless_asked_for(job, capsys):
    JOBS[job]()
    assert capsys.readouterr() == ("", "")


@each_job
def test_a_log_gets_a_few_plain_lines(job, capsys):
    JOBS[job](verbose=1)
    out, log = capsys.readouterr()
    shown = percents(job, log)
    assert 3 <= len(shown) <= 6 and shown == sorted(set(shown)) and shown[-1] == 100
    assert out == "" and log.replace("\n", "").isprintable()


@each_job
@pytest.mark.parametrize(("name", "kind"), [("stderr", Terminal), ("stdout", NotebookOutput)])
def test_a_terminal_or_a_notebook_gets_one_line_redrawn(job, name, kind, capsys, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, name, screen := kind())
        JOBS[job](verbose=1)
    line = screen.getvalue().split("\n")[0]  # cross-validation adds a line for its last fit
    shown = percents(job, line)
    assert len(shown) > 6 and shown == sorted(shown) and shown[-1] == 100
    assert max(map(len, line.split("\r"))) < 80
    assert screen.getvalue().endswith("\n") and capsys.readouterr() == ("", "")


def test_a_fit_that_falls_short_does_not_reach_the_end(capsys):
    with pytest.warns(ConvergenceWarning):
        JOBS["fit"](verbose=1, max_iter=2)
    assert 0 < percents("fit", capsys.readouterr().err)[-1] < 100
