"""Text for the docstrings of several MPI solvers."""

from dsal.solvers._shared_docs import FIT

COMM = """
    comm : mpi4py communicator, optional
        The ranks that fit together, by default ``MPI.COMM_WORLD``.
"""

CHECKPOINT = """
    checkpoint : path, optional
        A file in which rank 0 saves the current point. If it exists, the fit resumes from it, on
        any number of ranks.
    checkpoint_seconds : float, default=60.0
        The time between two saves. The end of the fit is saved too.
"""

PRECONDITION = """
    precondition : bool, default=True
        Whether steps are those of standardised columns. The problem and its solution stay the same.
"""

FIT_ON_RANKS = f"""{FIT}
    That is one rank. Under ``mpiexec``, every rank makes the same call with its own rows, and all
    get the same model.
"""
