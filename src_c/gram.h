/* Products of a sparse matrix with itself. */
#pragma once

#include "layout.h"

/* X' diag(v) X. `out` holds a square of zeros for each thread, and the first gets the result. */
void gram(Team *team, const Matrix *X, Numbers v, double *out);

/* Adds A diag(v) X to `out`: rows of the Gram matrix, if the rows of A are columns of X. */
void gram_rows(Team *team, const Matrix *A, Numbers v, const Matrix *X, double *out);
