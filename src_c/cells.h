/* Products with a matrix of steps, levels and their crosses, from the codes of a table's columns.

   A field is an array with an axis for each of its factors, and a row lies in one of its cells. A
   feature is a box of cells. So running sums of one histogram give X' u for the whole field, and
   running sums of its coefficients give a table in which each row looks up its part of X coef. */
#pragma once

#include "layout.h"

typedef struct {
    const void *codes; /* one for each row, unsigned */
    int64_t code_bytes;
    /* Feature j holds code j. If j < below it holds the codes before too, and otherwise those after
       it that are under `steps`. Codes from `size` on share a last cell, which no feature holds. */
    int64_t below, steps, size;
} Axis;

typedef struct {
    const Axis *axes;
    int64_t count;
    int64_t first_column, first_cell; /* both run in C order over the axes */
} Grid;

typedef struct {
    const Grid *fields; /* and then one that says where they end */
    int64_t count, rows, outputs;
    double *cells; /* zeros, for each cell and output */
    double *by_column, *by_row;
    Numbers u;
} Cells;

/* by_column = X' u */
void correlate_cells(Team *team, const Cells *job);

/* by_row = X by_column */
void multiply_cells(Team *team, const Cells *job);

enum { RUN = 16 }; /* bytes that are copied at once, so `lists` has so many to spare */

typedef struct {
    const Cells *cells;
    const int64_t *starts; /* of each cell's list of columns */
    const void *lists;     /* in the index type of `out` */
    Matrix out;
} Listing;

/* Each row of `out` is the lists of its cells, end to end. Without `lists`, it only sets the length
   of row i, at indptr[i + 1]. */
void list_cells(Team *team, const Listing *job);

typedef struct {
    const double *numbers;
    const double *cuts;   /* 255 that do not fall */
    const uint8_t *codes; /* for each bin, and at 255 for NaN */
    uint8_t *out;
} Binning;

void find_bins(Team *team, const Binning *job, int64_t rows);
