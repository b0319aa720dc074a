"""The solver "mpi": the driver of Auto, with three ways to solve a Newton model across ranks."""
