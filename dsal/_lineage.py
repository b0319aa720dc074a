"""What the processes above this one are running, as far as /proc tells."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Elder(NamedTuple):
    is_python: bool
    has_dsal_or_mpi: bool


def elders(names: tuple[str, ...]) -> Iterator[Elder]:
    """The ancestors that were started with the values that these variables have here."""
    variables = {os.fsencode(f"{name}={os.environ[name]}") for name in names if name in os.environ}
    yield from _from(os.getppid(), variables)
    if os.getpgrp() != os.getpid():  # a process in the background may have lost its parent
        yield from _from(os.getpgrp(), variables)


def _from(process: int, variables: set[bytes]) -> Iterator[Elder]:
    with suppress(OSError):
        while True:
            folder = Path("/proc", str(process))
            name, _, state = (folder / "stat").read_bytes().rpartition(b")")
            environment = (folder / "environ").read_bytes()
            # MPICH's launcher has them too if a rank of another job has started it.
            if b"(hydra_" in name or not variables <= set(environment.split(b"\0")):
                return
            files = (folder / "maps").read_bytes()
            # A profiler may load the MPI library into every process, even a shell.
            has_mpi = b"/libmpi" in files and b"LD_PRELOAD=" not in environment
            yield Elder(
                bool(re.search(rb"/(lib)?python[^/\n]*\n", files)),
                has_mpi or b"/mpi4py/MPI." in files or b"/dsal/_kernels/" in files,
            )
            process = int(state.split()[1])
