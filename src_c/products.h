/* Products of a matrix with vectors and with itself. An item's outputs are adjacent. */
#pragma once

#include "layout.h"

/* out = X coef. With several outputs, `scratch` holds LANES values for each column. */
void multiply(Team *team, const Matrix *X, int64_t outputs, const double *coef, double *scratch,
              double *out);

/* out = X' u and out_squares = (X * X)' v, unless they are NULL. For each thread and column,
   `scratch` holds a value of each result, or LANES values if there are several outputs.
   If `is_cached`, it holds them once, and for each thread CACHE_SLOTS times one more. */
enum { CACHE_SLOTS = 1 << 15 }; /* more evict less often, and fit the processor's caches worse */
void correlate(Team *team, const Matrix *X, int64_t outputs, Numbers u, Numbers v, double *scratch,
               double *out, double *out_squares, int is_cached);

/* out = X' diag(v) X. `scratch` holds a private copy of it for each thread. */
void gram(Team *team, const Matrix *X, Numbers v, double *scratch, double *out);

/* Adds A diag(v) X to `out`: rows of the Gram matrix, if the rows of A are columns of X. */
void gram_rows(Team *team, const Matrix *A, Numbers v, const Matrix *X, double *out);

/* out = a x + b y, with an a and a b for each output */
void combine(Team *team, int64_t items, int64_t outputs, const double *a, const double *x,
             const double *b, Numbers y, double *out);
