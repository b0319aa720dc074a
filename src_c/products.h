/* Products of a matrix with vectors and with itself. */
#pragma once

#include "layout.h"

/* out = X coef */
void multiply(Team *team, const Matrix *X, const double *coef, double *out);

/* out = X' u, and, unless it is NULL, out_squares = (X * X)' v.
   `scratch` holds a private copy of the outputs for each thread. */
void correlate(Team *team, const Matrix *X, Numbers u, Numbers v, double *scratch, double *out,
               double *out_squares);

/* out = X' diag(v) X. `scratch` holds a private copy of it for each thread. */
void gram(Team *team, const Matrix *X, Numbers v, double *scratch, double *out);

/* out = a x + b y */
void combine(Team *team, int64_t size, double a, const double *x, double b, Numbers y, double *out);
