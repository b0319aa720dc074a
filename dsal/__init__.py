"""Fast, certified sparse linear models for big sparse data."""

from dsal.io.libsvm import load_libsvm

__all__ = ["load_libsvm"]
