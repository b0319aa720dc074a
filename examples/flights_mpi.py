"""The flights demo with the rows divided among ranks: make demo-mpi"""

import time

from mpi4py import MPI
from sklearn.model_selection import train_test_split

import dsal
from dsal.datasets import load_flights
from examples.flights import report


def main() -> None:
    comm = MPI.COMM_WORLD
    flights = load_flights(as_frame=True)  # in a real job, each rank reads only its own rows
    X, X_test, y, y_test = train_test_split(flights.data, flights.target, random_state=0)
    if comm.rank == 0:
        print(f"{len(X):,} flights from New York in 2013, on {comm.size} ranks", flush=True)
    own = slice(len(X) * comm.rank // comm.size, len(X) * (comm.rank + 1) // comm.size)
    comm.Barrier()  # only to start the clocks together

    start = time.perf_counter()
    model = dsal.TableClassifier(solver="mpi").fit(X[own], y[own])
    seconds = time.perf_counter() - start

    if comm.rank == 0:
        report(model, X_test, y_test, seconds)
        sent = model.communication_
        print(f"Traffic      {sent['bytes'] / 1e6:.1f} MB in {sent['messages']:,} messages")


if __name__ == "__main__":
    main()
