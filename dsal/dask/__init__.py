"""Fits and predictions on Dask collections. Each worker that holds rows is a rank of `mpi`."""

try:
    import dask.array
    import dask.dataframe
    import distributed
except ImportError as error:
    raise ImportError(
        'dsal.dask needs Dask. In a clone of dsal, run pip install ".[dask]" to get it. '
        f"The import failed with: {error}"
    ) from error

from dsal.dask.fitting import fit
from dsal.dask.prediction import predict

del dask, distributed

__all__ = ["fit", "predict"]
