"""How many ranks share this rank's cores, so that their threads can divide them."""

import os
from collections.abc import Callable
from typing import Any

from dsal._cores import usable_cores

LOCAL_SIZES = "MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"


def count_neighbours(host: str, gather: Callable[[Any], list[Any]]) -> int:
    """This rank included. A rank that is bound to cores of its own has no other."""
    on_host = os.cpu_count() or 1
    cores = usable_cores()
    own = sum(1 << core for core in cores)
    places = gather([host, f"{own:x}"])
    known = sum(name == host and int(mask, 16) & own != 0 for name, mask in places)
    # Only the launcher knows of the ranks outside a sub-communicator.
    launched = (os.environ.get(name, "") for name in LOCAL_SIZES)
    return max([known, *(int(n) * len(cores) // on_host for n in launched if n.isdecimal())])
