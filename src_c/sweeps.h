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
    double *stiffness; /* for each group, the multiple of its metric that stands for its H */
    double *scratch;   /* seven times the largest block */
    /* A group's principal axes start at axes[axes_at[b]]: the eigenvalues of its H as shares of their
       sum, and then each eigenvector. It has none if that is negative, or `axes_at` is NULL. */
    const double *axes;
    const int64_t *axes_at;
    const uint8_t *is_exact; /* the axes are those of this very H, so steps need no check */
} Model;

/* Minimises over each listed block in turn, `repeats` times, shuffling the list before each.
   Returns the last sweep's sum of diagonal * move^2. */
double sweep(Team *team, const Model *model, int64_t *order, int64_t count, int repeats,
             uint64_t seed);

/* Fills the lower triangle of H for each listed group, all of one size. `image` must be zero. */
void lower_triangles(Team *team, const Model *model, const int64_t *groups, int64_t count,
                     double *triangles);
