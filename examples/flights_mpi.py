"""The flights demo with the rows divided among ranks: make demo-mpi"""

import time

from mpi4py import MPI

from examples.flights import make_model, prepare, report


def main() -> None:
    comm = MPI.COMM_WORLD
    if comm.rank == 0:
        print("Encoding the flights that left New York in 2013...", flush=True)
    split = prepare()  # a real job would read only its own rows: load_libsvm(path, comm=comm)
    rows, width = split.X.shape
    own = slice(rows * comm.rank // comm.size, rows * (comm.rank + 1) // comm.size)
    X, y = split.X[own], split.y[own]
    comm.Barrier()  # only to start the clocks together
    if comm.rank == 0:
        print(f"A lasso on {comm.size} ranks: {rows:,} flights, {width:,} features", flush=True)

    start = time.perf_counter()
    model = make_model(split, solver="mpi").fit(X, y)
    seconds = time.perf_counter() - start

    if comm.rank == 0:
        report(model, split, seconds)
        sent = model.communication_
        print(f"\nTraffic    {sent['bytes'] / 1e6:.1f} MB over all ranks:", end=" ")
        print(f"{sent['values']:,} values in {sent['messages']:,} messages, and not one row")


if __name__ == "__main__":
    main()
