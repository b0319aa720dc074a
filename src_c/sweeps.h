/* Block coordinate descent on gradient . d + d' H d / 2 + penalty(coef + d), where
   H = X' diag(curvatures) X, less the part that the intercept takes up. */
#pragma once

#include "penalties.h"

typedef struct {
    /* Row j is column j of X, or, if `is_gram`, of H. */
    Matrix X;
    int is_gram;
    Numbers curvatures;
    const double *sums;   /* X' curvatures */
    double inverse_total; /* 1 over the sum of the curvatures; 0 without an intercept */
    const double *gradient, *diagonal;
    Penalty penalty;

    double *coef;
    /* H d if `is_gram`; otherwise curvatures * (X d), followed by its sum. */
    double *image;
    double *stiffness; /* for each group, the multiple of its diagonal that stands for its H */
    double *scratch;   /* four times the largest block */
} Model;

/* Minimises over each listed block in turn, `repeats` times, shuffling the list before each.
   Returns the last sweep's sum of diagonal * move^2. */
double sweep(Team *team, const Model *model, int64_t *order, int64_t count, int repeats,
             uint64_t seed);
