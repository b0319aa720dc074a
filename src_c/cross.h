/* Products of X with several vectors at once: rows of a Gram matrix, and a path's gradients. */
#pragma once

#include "layout.h"

/* Adds A diag(v) X to the dense `out`. Each row of A is one column of data, stored by itself. */
void cross(Team *team, const Matrix *A, Numbers v, const Matrix *X, double *out);

enum { LANES = 4 };

/* out[l] = X.T @ u[:, l] for l < count, in one pass. u is rows x LANES, and `copies` is
   threads x columns x LANES of scratch. */
void correlate_lanes(Team *team, const Matrix *X, const double *u, int count, double *copies,
                     double *out);
