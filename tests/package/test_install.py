"""An sdist, a wheel and a git URL each install and work, with and without the `mpi` extra.

To stay quick, each is built once and unoptimised, and one environment serves all: it starts
empty, and whatever was under test is uninstalled in between. This needs pip's index and git.
"""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TOUR = Path(__file__).with_name("tour.py")
LEFTOVERS = ".*", "build", "dist", "results", "__pycache__", "*.egg-info", "*.so"
WITHOUT_OPENMP = """#!/bin/sh
for word; do [ "$word" = -fopenmp ] && exit 1; done
exec {compiler} "$@"
"""


class Sandbox:
    """A copy of the project and an environment, both outside the checkout."""

    def __init__(self, folder):
        self.folder, self.project, self.bin = folder, folder / "project", folder / "env" / "bin"
        shutil.copytree(ROOT, self.project, ignore=shutil.ignore_patterns(*LEFTOVERS))
        venv.create(self.bin.parent, symlinks=True)
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "DSAL", "GIT"))}
        self.variables = kept | {"CFLAGS": "-O0", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}

    def run(self, *command, status=0, **variables):
        options = {"env": self.variables | variables, "cwd": self.folder, "timeout": 1800}
        done = subprocess.run(command, capture_output=True, text=True, **options)
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def pip(self, *words, **variables):
        return self.run(
            sys.executable, "-m", "pip", "--python", self.bin / "python", *words, **variables
        )

    def install(self, requirement, **variables):
        self.pip("install", "--no-compile", requirement, **variables)

    def tour(self, *words):
        return self.run(self.bin / "python", TOUR, *words)


@pytest.fixture(scope="module")
def sandbox(tmp_path_factory):
    box = Sandbox(tmp_path_factory.mktemp("package"))
    yield box
    shutil.rmtree(box.folder)


@pytest.fixture(scope="module")
def sdist(sandbox):
    hook = "import os, setuptools.build_meta as b; os.chdir('project'); b.build_sdist('../dist')"
    sandbox.run(sys.executable, "-c", hook)
    [path] = sandbox.folder.glob("dist/*.tar.gz")
    with tarfile.open(path) as archive:
        assert not [name for name in archive.getnames() if "/build/" in name or ".so" in name]
    return path


def from_wheel(sandbox, sdist):
    sandbox.pip("wheel", "--no-deps", "--no-cache-dir", "--wheel-dir", "dist", sdist)
    [wheel] = sandbox.folder.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {"dsal/py.typed", "dsal/_kernels/team.pyi"} <= set(names)
    assert all(name.startswith(("dsal/", "dsal_learn-")) for name in names)
    return wheel.as_uri(), {}


def from_git(sandbox, sdist):
    git = "git", "-C", sandbox.project, "-c", "user.name=test", "-c", "user.email=test@localhost"
    for words in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "test"]:
        sandbox.run(*git, *words)
    commit = sandbox.run(*git, "rev-parse", "HEAD").stdout.strip()
    url = sandbox.project.as_uri().replace("file://", "file://localhost")  # older pips need a host
    return f"git+{url}@{commit}", {}


def from_sdist_without_openmp(sandbox, sdist):
    compiler = sandbox.folder / "cc"
    real = os.environ.get("CC") or sysconfig.get_config_var("CC")
    compiler.write_text(WITHOUT_OPENMP.format(compiler=real))
    compiler.chmod(0o755)
    return sdist.as_uri(), {"CC": shlex.quote(str(compiler))}


@pytest.mark.parametrize("source", [from_wheel, from_git, from_sdist_without_openmp])
def test_install(source, sandbox, sdist):
    url, variables = source(sandbox, sdist)
    serial = source is from_sdist_without_openmp
    variables["PIP_CACHE_DIR"] = str(sandbox.folder / "cache")  # holds the build for the extra

    sandbox.pip("uninstall", "--yes", "dsal-learn", "mpi4py", "mpich")
    sandbox.install(f"dsal-learn @ {url}", **variables)
    done = sandbox.tour()
    assert ("serial" in done.stdout) == ("without OpenMP and is serial" in done.stderr) == serial

    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    fit = sandbox.bin / "dsal", "fit", "rows.txt", "-o", "m"
    [line] = sandbox.run(launcher, "-n", "2", *fit, status=1).stderr.splitlines()
    assert 'pip install ".[mpi]"' in line

    sandbox.install(f"dsal-learn[mpi] @ {url}", **variables)
    assert ("serial" in sandbox.tour("--mpi").stdout) == serial
