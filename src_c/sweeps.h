/* Block coordinate descent on an output's model gradient . d + d' H d / 2 + penalty(start + d),
   where H = X' diag(curvatures) X, less the part that the intercept takes up. */
#pragma once

#include "penalties.h"

typedef struct {
    /* Row j is column j of X, or, if `is_gram`, of X' diag(curvatures) X. */
    Matrix X;
    int is_gram;
    Numbers curvatures;
    const double *sums;   /* X' curvatures */
    double inverse_total; /* 1 over the sum of the curvatures; 0 without an intercept */
    const double *start, *gradient, *diagonal;
    Penalty penalty;

    /* The iterate and the best one so far. Each is the coefficients, then their image, which is
       X' (curvatures * X d) if `is_gram` and otherwise curvatures * X d, and then sums . d. */
    double *coef, *image, *best;
    double lowest;     /* the model's value at the best */
    double *stiffness; /* for each group, the multiple of its metric that stands for its H */
    double *scratch;   /* seven times the largest block */
    int64_t *order;    /* room for every block */
    /* A group's principal axes start at axes[axes_at[b]]: the eigenvalues of its H as shares of
       their sum, then each eigenvector. It has none if that is negative, or `axes_at` is NULL. */
    const double *axes;
    const int64_t *axes_at;
    const uint8_t *is_exact; /* the axes are those of this very H, so steps need no check */

    double tolerance; /* on the gain of a sweep over all blocks */
    double forcing;   /* the tolerance is at least this share of the first sweep's gain */
    uint64_t seed;
    int least_sweeps, sweeps, streak, is_quiet, was_stiffened, converged;
} Model;

/* Sweeps each model in random orders, with momentum, on whichever thread is free. One stops when
   it has converged, has had `sweeps` more, or has found a group stiffer than its metric. */
void descend(Team *team, Model *models, int64_t count, int sweeps);

/* Moves to `coef` if the model is lower there than at the best point. Returns whether it was. */
int try_point(Team *team, Model *model, const double *coef);

/* Fills the lower triangle of H for each listed group, all of one size. `image` must be zero. */
void lower_triangles(Team *team, Model *model, const int64_t *groups, int64_t count,
                     double *triangles);
