"""The solver "mpi": the search of Auto, with three ways to solve a Newton model across ranks."""
