"""Time, rounds and bytes of fits across real MPI ranks."""
