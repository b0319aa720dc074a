"""CSV, TSV and Parquet files, for the command line. Only `detect` can do without pyarrow."""
