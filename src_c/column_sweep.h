/* One sweep of asynchronous coordinate descent on the lasso, over groups of adjacent columns.

   Each column is centred implicitly, so the intercept stays at its best and columns stay sparse. */
#pragma once

#include "penalties.h"

typedef struct {
    Team *team;
    Matrix X; /* the transpose: a row for each column */
    Numbers weights;
    const double *means, *steps, *thresholds; /* of each column */
    Penalty penalty;                          /* for its bounds */
    double *coef;
    double *slopes; /* of each row, at the first intercept, and then their sum */
} Sweep;

/* A free thread takes the next group. All update `slopes`, atomically and without locks.
   A `group_size` of 0 makes groups of about PIECE_ENTRIES entries. */
void sweep_columns(const Sweep *sweep, int64_t group_size);
