"""Fast, certified sparse linear models for big sparse data."""
