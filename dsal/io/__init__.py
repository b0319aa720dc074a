"""Files: LIBSVM data and saved models."""
