/* Copies of a matrix that are quicker to work on. `out` comes with its arrays allocated. */
#pragma once

#include "layout.h"

/* Keeps column j as column position[j] - 1, or drops it where that is 0. Positions have the type
   of out's indices. Returns -1 if memory ran out. */
int select_columns(Team *team, const Matrix *X, const void *position, Matrix *out);

/* `cursors` holds X->columns zeros for each thread. */
void transpose(Team *team, const Matrix *X, int64_t *cursors, Matrix *out);
