/* Products with a matrix. A pass takes its rows in bands, which stay in the cache from step to
   step: margins = X coef, then some factors for each row, and then sums = X' factors. */
#pragma once

#include "layout.h"

enum { BAND = 256, WIDEST = 12 }; /* the most rows in a band, and factors for a row */
enum { CACHE_SLOTS = 1 << 15 };   /* more evict less often, and fit the processor's caches worse */

/* Writes the factors of a band's rows, `stride` apart. The band lies in that piece of the pass. */
typedef void (*Factors)(const void *source, Row rows, int64_t piece, double *out, int64_t stride);

typedef struct {
    Matrix X;
    int64_t grain; /* rows in a piece */

    /* Skipped if `coef` is NULL. It has `outputs` values for a column, padded to LANES if they are
       several. A row's margins, which start from its offset, lie `margin_stride` from the next. */
    const double *coef;
    int64_t outputs, margin_stride;
    Numbers offsets;
    double *margins;

    /* Skipped if `factors` is NULL. A column has `width` sums: 1, 2, LANES or WIDEST. */
    Factors factors;
    const void *source;
    int width;
    int squares;           /* they are over X * X: the second of 2, or all of LANES */
    const int32_t *places; /* unless NULL, where each column's LANES sums go, among `columns` */
    int64_t columns;
    /* A copy for each thread, of which the first gets the result. If `is_cached`, there is one
       copy, and then for each thread CACHE_SLOTS times `width` + 1 values. */
    double *sums;
    int is_cached;
} Pass;

void run_pass(Team *team, const Pass *pass);

/* Factors that are given: `count` outputs of u from `first` on, or one of u and one of v. */
typedef struct {
    Numbers u, v;
    int64_t first, count;
} Given;

void given_factors(const void *given, Row rows, int64_t piece, double *out, int64_t stride);

typedef struct {
    Matrix X, A;
    Numbers v;
    double *out;
} Gram;

/* X' diag(v) X. `out` holds a square of zeros for each thread, and the first gets the result. */
void gram(Team *team, const Gram *job);

/* Adds A diag(v) X to `out`: rows of the Gram matrix, if the rows of A are columns of X. */
void gram_rows(Team *team, const Gram *job);

/* out = a x + b y, with an a and a b for each output */
typedef struct {
    int64_t items, outputs;
    const double *a, *x, *b;
    Numbers y;
    double *out;
} Combination;

void combine(Team *team, const Combination *job);
