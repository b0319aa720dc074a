"""From a table of categories, numbers and dates to a sparse matrix."""
