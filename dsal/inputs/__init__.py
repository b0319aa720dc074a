"""From whatever the caller passed to checked arrays, with errors that name the cause."""
