"""The experiments of the SPY and LAG papers, on real MPI ranks."""
