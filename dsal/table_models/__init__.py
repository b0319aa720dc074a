"""The estimators that take a table itself, and find its bands and interactions."""
