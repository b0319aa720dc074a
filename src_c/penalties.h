/* The penalty: over blocks b of adjacent columns, l1 weight_b |w_b| + l2 |w_b|^2 / 2, and w >= 0
   if `positive`. Blocks of one column give the lasso and the elastic net. */
#pragma once

#include <math.h>

#include "layout.h"

typedef struct {
    int64_t blocks;
    const int64_t *starts; /* NULL if every column is its own block */
    Numbers weights;
    double l1, l2;
    int positive;
} Penalty;

INLINE Row block_of(const Penalty *penalty, int64_t b) {
    return penalty->starts ? (Row){penalty->starts[b], penalty->starts[b + 1]} : (Row){b, b + 1};
}

INLINE double threshold_of(const Penalty *penalty, int64_t b) {
    return penalty->l1 * number_at(penalty->weights, b);
}

/* The part of a pull on a coefficient that the sign constraint lets through. */
INLINE double allowed(const Penalty *penalty, double pull) {
    return penalty->positive && pull < 0 ? 0 : pull;
}

/* Replaces the `size` values of block b by their prox with a step of `step`. */
INLINE void prox_block(const Penalty *penalty, int64_t b, double step, double *w, int64_t size) {
    double square = 0;
    for (int64_t j = 0; j < size; j++) w[j] = allowed(penalty, w[j]), square += w[j] * w[j];
    double norm = sqrt(square), rest = norm - step * threshold_of(penalty, b);
    double factor = rest > 0 ? rest / (norm * (1 + step * penalty->l2)) : 0;
    for (int64_t j = 0; j < size; j++) w[j] = w[j] * factor + 0.0;
}

/* Sets `w` to the minimiser over block b of the penalty + sum_j (metric_j w_j^2 / 2 - pull_j w_j).
   What `w` holds is the first guess. */
INLINE void minimise_block(const Penalty *penalty, int64_t b, const double *metric,
                           const double *pull, double *w, int64_t size) {
    double threshold = threshold_of(penalty, b), l2 = penalty->l2, square = 0, norm = 0;
    for (int64_t j = 0; j < size; j++) {
        norm += w[j] * w[j];
        w[j] = metric[j] > 0 ? allowed(penalty, pull[j]) : 0, square += w[j] * w[j];
    }
    if (size == 1) {
        double rest = fabs(w[0]) - threshold;
        w[0] = rest > 0 ? copysign(rest, w[0]) / (metric[0] + l2) : 0;
        return;
    }
    if (square <= threshold * threshold) {
        for (int64_t j = 0; j < size; j++) w[j] = 0;
        return;
    }
    /* The norm solves sum_j (w_j / ((metric_j + l2) norm + threshold))^2 = 1. Newton's method on
       the inverse square root of that sum rises to it monotonically from its first step on. */
    norm = sqrt(norm);
    for (int round = 0; threshold > 0 && round < 50; round++) {
        double sum = 0, slope = 0;
        for (int64_t j = 0; j < size; j++) {
            double inverse = 1 / ((metric[j] + l2) * norm + threshold), term = w[j] * inverse;
            sum += term * term, slope += term * term * (metric[j] + l2) * inverse;
        }
        double rise = sum * (sqrt(sum) - 1) / slope;
        norm = norm + rise > 0 ? norm + rise : 0;
        if (fabs(rise) <= 1e-5 * norm) break;
    }
    double damping = l2 + (threshold > 0 ? threshold / norm : 0);
    for (int64_t j = 0; j < size; j++) w[j] = w[j] != 0 ? w[j] / (metric[j] + damping) : 0;
}

/* Sums come back for each PENALTY_PIECE blocks, so that they don't depend on the threads. */
enum { PENALTY_PIECE = 16384 };

/* The penalty at `to` less that at `from` (0 if NULL), without cancellation. */
void penalty_change(Team *team, const Penalty *penalty, const double *from, const double *to,
                    double *sums);

/* For the dual point with `scale` times this gradient: the largest dual norm of a penalised
   block over its weight, and the conjugate, leaving out its constraints. `results` gets pairs. */
void penalty_dual(Team *team, const Penalty *penalty, const double *gradient, double scale,
                  double *results);

/* How far that dual point may move before block b, whose squared norm is given, is at its bound. */
void penalty_slack(Team *team, const Penalty *penalty, const double *gradient, double scale,
                   const double *squares, double *slack);

/* Clears the mask of each block whose slack is above `radius`. */
void penalty_screen(Team *team, const Penalty *penalty, const double *gradient, double scale,
                    const double *squares, double radius, uint8_t *mask);

/* The prox, with a step for each block, in place. */
void penalty_prox(Team *team, const Penalty *penalty, Numbers steps, double *coef);
