"""The parts of pyarrow that read tables, or an error that says how to get them."""

try:
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv as arrow_csv
    import pyarrow.parquet as pq
except ImportError as error:
    raise ValueError(  # not an ImportError, which the command takes for a failure of MPI
        f"tables are read by pyarrow, which cannot be imported ({error}). Install it with "
        "pip install pyarrow or, beside NumPy 1, with pip install 'pyarrow<22'"
    ) from error

__all__ = ["arrow_csv", "pa", "pc", "pq"]
