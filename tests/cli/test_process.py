"""The command as a process: its start, its pipes and its signals."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import pytest

from dsal.cli.arguments import EXAMPLES, parse

DSAL = [sys.executable, "-m", "dsal"]


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def imported(done):
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("words", [[], ["--help"], ["fit", "-h"], ["show", "--help"]])
def test_help_has_examples_and_loads_no_library(words):
    done = run(sys.executable, "-X", "importtime", *DSAL[1:], *words, check=True)
    assert "examples:\n  dsal " in done.stdout
    assert "dsal.cli" in imported(done) and not imported(done) & {"numpy", "scipy", "sklearn"}


def test_the_examples_parse():
    for command, examples in EXAMPLES.items():
        for line in examples.splitlines():
            words = shlex.split(line.partition(">")[0], comments=True)
            assert parse(words[words.index("dsal") + 1 :]).command == command


def test_a_fit_reads_stdin_and_never_touches_mpi():
    words = ["fit", "-", "--alpha", "0.1", "-o", "m"]
    done = run(
        sys.executable, "-X", "importtime", *DSAL[1:], *words, input=Path("two.txt").read_text()
    )
    assert done.returncode == 0 and "read 150 rows" in done.stderr and Path("m").exists()
    assert "sklearn" in imported(done) and "mpi4py" not in imported(done)


def test_thread_limits_hold_before_the_first_name_is_used():
    program = (
        "import dsal, threadpoolctl\n"
        "with threadpoolctl.threadpool_limits(1):\n"
        "    print(dsal._kernels.team.thread_limit(), 'Lasso' in dir(dsal))"
    )
    assert run(sys.executable, "-c", program).stdout == "1 True\n"


def test_a_closed_pipe_ends_quietly(dsal_says):
    dsal_says("fit real.txt --alpha 0.1 -o m")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*DSAL, "predict", "m", "real.txt"], stdout=writer, stderr=PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (-signal.SIGPIPE, b"")


def test_a_stdout_that_takes_nothing_is_an_error(dsal_says):
    dsal_says("fit real.txt --alpha 0.1 -o m")
    with open("real.txt") as read_only:
        done = subprocess.run([*DSAL, "show", "m"], stdout=read_only, stderr=PIPE)
    assert (done.returncode, done.stderr) == (1, b"dsal: error: Bad file descriptor\n")


def test_ctrl_c_ends_quietly_and_leaves_the_old_model():
    Path("m").write_text("the old model")
    names = os.listdir()
    with subprocess.Popen(
        [*DSAL, "fit", "two.txt", "--n-alphas", "1000000", "-o", "m"],
        stderr=PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # ignored in background
    ) as process:
        try:
            assert any("dsal cv" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == -signal.SIGINT
    assert all(line.startswith("dsal cv") for line in said.splitlines())
    assert Path("m").read_text() == "the old model" and os.listdir() == names
