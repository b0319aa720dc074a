/* One sweep of block coordinate descent on the quadratic model of coupled outputs.

   If the penalty joins the outputs, a column's coefficients move together, so its entries are read
   once for them all. The image then has a padded row for each row of X: its Hessian times the
   change in its margins so far.

   If not, the loss is the softmax, and few classes use any one column, so each moves alone. The
   image then has a row for each class, of the changes in its margins, and a last one of their means
   under the probabilities. */
#pragma once

#include "penalties.h"

enum { PACK = 4 }; /* a padded row is a multiple of this many outputs */

typedef struct {
    Team *team;
    Matrix X; /* row j is column j of X, or, if `is_gram`, of a Gram matrix that outputs share */
    int is_gram;
    Penalty penalty;
    int64_t outputs, padded;

    /* A row's Hessian is its curvature times the identity. For the softmax, its curvatures c are
       laid out like the image, and it is diag(c) - c c' / sum(c). */
    Numbers curvatures;
    const double *inverse_sums; /* NULL but for the softmax */

    /* These have a row of outputs for each column. The last two then have one for the intercept. */
    const double *means; /* a step on a column moves the intercept by -mean times as much */
    const double *gradient;
    const double *metric; /* stands for the Hessian */
    double *coef;

    double *image;
    /* The places in an array of (blocks + 1) x outputs to visit. Joined outputs count as the first,
       and the last block is the intercept. A class's places should be adjacent, since each change
       of class costs a pass over the rows. */
    const int64_t *order;
    int64_t count;
    double *stiffness; /* for each place of a group, a multiple of its metric */
    double *scratch;   /* a column of X, then 6 padded rows for each column of the largest block */
    double *class_curvatures; /* room for a column of X */
    double *gain;      /* is set to about what the model gained */
} CoupledSweep;

void sweep_coupled(const CoupledSweep *sweep);
