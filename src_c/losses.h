/* The losses, as scalar functions of a target y and a prediction z, and their sums over rows. */
#pragma once

#include <math.h>

#include "elementary.h"
#include "layout.h"

enum { SQUARED, LOGISTIC };

#define FOR_LOSS(loss, statement)                                                                 \
    switch (loss) {                                                                               \
    case SQUARED: loss = SQUARED; statement; break;                                               \
    case LOGISTIC: loss = LOGISTIC; statement; break;                                             \
    }

typedef struct {
    double value, slope, curvature;
} Taylor;

INLINE Taylor loss_at(int loss, double y, double z) {
    if (loss == SQUARED) return (Taylor){(z - y) * (z - y) / 2, z - y, 1};
    double margin = y * z, odds = exp_negative(-fabs(margin));
    double likely = 1 / (1 + odds), unlikely = odds * likely;
    return (Taylor){log_one_plus(odds) - (margin < 0 ? margin : 0),
                    -y * (margin < 0 ? likely : unlikely), likely * unlikely};
}

/* The convex conjugate of the loss in z, at `slope`. */
INLINE double conjugate_at(int loss, double y, double slope) {
    if (loss == SQUARED) return slope * (y + slope / 2);
    double share = -y * slope, outside = fabs(share - 0.5) > 0.5 + 1e-14 ? INFINITY : 0;
    share = share < 0 ? 0 : share > 1 ? 1 : share;
    return x_log_x(share) + x_log_x(1 - share) + outside;
}

typedef struct {
    int loss;
    int64_t rows, outputs; /* at most MOST_OUTPUTS */
    Numbers y, weights;
} Targets;

/* Sums come back for each LOSS_PIECE rows, so that they don't depend on the threads. */
enum { LOSS_PIECE = 8192, MOST_OUTPUTS = 256 };

/* Each row's weighted slope and, unless NULL, curvature. A piece of `sums` gets three rows, of the
   values, slopes and curvatures, with a column for each output. */
void expand_loss(Team *team, const Targets *targets, const double *margins, Numbers intercepts,
                 double *slopes, double *curvatures, double *sums);

/* The weighted conjugate at each output's scale times the weighted slopes, in the first row. */
void sum_conjugate(Team *team, const Targets *targets, const double *slopes, Numbers scales,
                   double *sums);
