"""Dis-DSAL and its baselines: the solvers, their messages, and what a worker does between two."""
