/* One pass that finds out whether a matrix is safe to read, and how it may be read faster. */
#pragma once

#include "layout.h"

enum {
    BAD_INDPTR = 1,
    BAD_INDEX = 2,
    BAD_VALUE = 4, /* NaN, or larger in size than the limit */
    DUPLICATES = 8,
    VARIED = 16, /* not every entry has the same value */
};

enum { SEEN_WORDS = 1 << 18 }; /* columns share bits beyond it, and a hit takes a second look */

/* The findings, or-ed together. X's arrays hold `entries` items.
   `seen` is SEEN_WORDS zeroed words for each thread, or a bit for each column if that is fewer. */
int inspect(Team *team, const Matrix *X, int64_t entries, double limit, uint64_t *seen);
