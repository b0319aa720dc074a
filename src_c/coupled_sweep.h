/* One sweep of block coordinate descent on the quadratic model of coupled outputs. A column's
   coefficients for all outputs move together, so its entries are read once for them all. */
#pragma once

#include "penalties.h"

enum { PACK = 4 }; /* a row of the image is padded to a multiple of this many outputs */

typedef struct {
    Matrix X; /* row j is column j of X, or, if `is_gram`, of a Gram matrix that outputs share */
    int is_gram;
    Penalty penalty;
    int64_t outputs, padded;

    /* A row's Hessian is its curvature times the identity. For the softmax, its curvatures c are a
       padded row, and it is diag(c) - c c' / sum(c). */
    Numbers curvatures;
    const double *inverse_sums; /* NULL but for the softmax */

    const double *means; /* a step on column j moves the intercept by -means[j] times as much */
    const double *gradient;
    const double *metric; /* stands for the Hessian. Like `coef`, it has the intercept last */
    double *stiffness;    /* for each group, a multiple of that */

    double *coef;
    double *image;         /* each row's Hessian times the change in its margins so far */
    const int64_t *blocks; /* to visit */
    int64_t count;
    double *scratch; /* a column of X, then 8 padded rows for each column of the largest block */
    double gain;     /* is set to about what the model gained */
} CoupledSweep;

void sweep_coupled(Team *team, CoupledSweep *sweep);
