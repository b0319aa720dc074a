/* The penalty: over blocks b of adjacent columns,
       l1 ((weight_b - within) |w_b| + within sum_j |w_j|) + l2 |w_b|^2 / 2,
   with lower <= w <= upper. Blocks of one column give the lasso and the elastic net. Only
   they may have `scales`: the penalty is then on each coefficient times its scale. */
#pragma once

#include <math.h>

#include "layout.h"

typedef struct {
    int64_t blocks;
    const int64_t *starts; /* NULL if every column is its own block */
    Numbers weights, scales;
    Numbers lower, upper; /* of each column, on w itself, and with 0 between them */
    int is_bounded;       /* if not, they are all infinite */
    double within;
    int64_t span; /* a column's values in its block: 1, or all its outputs, which count as one */
    int64_t outputs, output;
    Numbers l1s, l2s; /* of each output */
    double l1, l2;    /* of the output at hand, at first of output 0 */
} Penalty;

INLINE Penalty for_output(Penalty penalty, int64_t k) {
    penalty.l1 = number_of(penalty.l1s, 0, k), penalty.l2 = number_of(penalty.l2s, 0, k);
    penalty.output = k;
    return penalty;
}

INLINE Row block_of(const Penalty *penalty, int64_t b) {
    return penalty->starts ? (Row){penalty->starts[b], penalty->starts[b + 1]} : (Row){b, b + 1};
}

INLINE int has_groups(const Penalty *penalty) { return penalty->starts || penalty->span > 1; }

/* Where a block's values lie among those of an output. */
INLINE Row values_of(const Penalty *penalty, int64_t b) {
    Row block = block_of(penalty, b);
    return (Row){block.begin * penalty->span, block.end * penalty->span};
}

INLINE double scale_of(const Penalty *penalty, int64_t b) {
    return penalty->scales.each ? number_of(penalty->scales, b, penalty->output) : 1;
}

INLINE double weight_of(const Penalty *penalty, int64_t b) {
    return number_at(penalty->weights, b) * scale_of(penalty, b);
}

INLINE double ridge_of(const Penalty *penalty, int64_t b) {
    return penalty->l2 * scale_of(penalty, b) * scale_of(penalty, b);
}

/* What a pull on one value must exceed to move a block from zero. */
INLINE double threshold_of(const Penalty *penalty, int64_t b) {
    return penalty->l1 * weight_of(penalty, b);
}

/* Its two parts: on each value, and on the block's norm. */
INLINE double value_threshold(const Penalty *penalty) { return penalty->l1 * penalty->within; }

INLINE double norm_threshold(const Penalty *penalty, int64_t b) {
    return penalty->l1 * (weight_of(penalty, b) - penalty->within);
}

INLINE double soft(double x, double threshold) { return x - MAX(-threshold, MIN(x, threshold)); }

typedef struct {
    double lower, upper;
} Interval;

/* Of value j among those of an output. */
INLINE Interval bounds_of(const Penalty *penalty, int64_t j) {
    if (!penalty->is_bounded) return (Interval){-INFINITY, INFINITY};
    int64_t column = penalty->span > 1 ? j / penalty->span : j;
    return (Interval){number_at(penalty->lower, column), number_at(penalty->upper, column)};
}

INLINE double clip(Interval range, double x) { return MAX(range.lower, MIN(range.upper, x)); }

/* The pull on value j, which stands at `w`, or 0 if a bound blocks its way. */
INLINE double allowed(const Penalty *penalty, int64_t j, double w, double pull) {
    if (!penalty->is_bounded) return pull;
    Interval bounds = bounds_of(penalty, j);
    return ((pull < 0) & (w <= bounds.lower)) | ((pull > 0) & (w >= bounds.upper)) ? 0 : pull;
}

/* Replaces the pulls in `w`, whose norm is above `threshold`, by the minimiser within the bounds of
   threshold |w| + sum_j ((metric_j + l2) w_j^2 / 2 - pull_j w_j). That is each pull over
   metric_j + l2 + threshold / |w|, clipped, so only the norm is sought. Clipping puts kinks in the
   equation of minimise_block, so here Newton's method is kept within a bracket. */
static inline void minimise_within_bounds(const Penalty *penalty, int64_t first, Numbers metric,
                                          double threshold, double l2, double *w, int64_t size,
                                          int64_t stride) {
    double damping = l2, low = 0, high = 0, norm = INFINITY;
    for (int round = 0; threshold > 0 && round < 100; round++) {
        double square = 0, slope = 0;
        for (int64_t j = 0; j < size; j++) {
            if (w[j * stride] == 0) continue;
            double curvature = number_at(metric, j), loose = w[j * stride] / (curvature + damping);
            double value = clip(bounds_of(penalty, first + j), loose);
            square += value * value;
            slope += value * value * (value == loose ? (curvature + l2) / (curvature + damping) : 1);
        }
        double last = norm, found = sqrt(square);
        if (!round) norm = high = found;
        else {
            *(found > norm ? &low : &high) = norm;
            norm += square * (found - norm) / slope;
            if (!(norm > 0 && low <= norm && norm <= high)) norm = (low + high) / 2;
        }
        damping = l2 + threshold / norm;
        if (!(fabs(norm - last) > 1e-12 * norm)) break;
    }
    for (int64_t j = 0; j < size; j++) {
        double loose = w[j * stride] != 0 ? w[j * stride] / (number_at(metric, j) + damping) : 0;
        w[j * stride] = clip(bounds_of(penalty, first + j), loose);
    }
}

/* Replaces the `size` values of block b, `stride` apart, by their prox with a step of `step`. */
INLINE void prox_block(const Penalty *penalty, int64_t b, double step, double *w, int64_t size,
                       int64_t stride) {
    int64_t first = values_of(penalty, b).begin;
    double square = 0, threshold = step * norm_threshold(penalty, b);
    for (int64_t l = 0, j = 0; l < size; l++, j += stride) {
        w[j] = soft(allowed(penalty, first + l, 0, w[j]), step * value_threshold(penalty));
        square += w[j] * w[j];
    }
    double norm = sqrt(square), rest = norm - threshold, l2 = step * ridge_of(penalty, b);
    if (penalty->is_bounded && rest > 0)
        return minimise_within_bounds(penalty, first, (Numbers){.all = 1}, threshold, l2, w, size,
                                      stride);
    double factor = rest > 0 ? rest / (norm * (1 + l2)) : 0;
    for (int64_t j = 0; j < size * stride; j += stride) w[j] = w[j] * factor + 0.0;
}

/* The penalty on block b at `to` less that at `from` (0 if NULL), without cancellation. */
INLINE double block_change(const Penalty *penalty, int64_t b, const double *from, const double *to,
                           int64_t stride) {
    Row block = values_of(penalty, b);
    if (!has_groups(penalty)) {
        double old = from ? from[b * stride] : 0, new = to[b * stride];
        return threshold_of(penalty, b) * (fabs(new) - fabs(old)) +
            ridge_of(penalty, b) / 2 * (new - old) * (new + old);
    }
    double before = 0, after = 0, rise = 0, lengths = 0;
    for (int64_t j = block.begin * stride; j < block.end * stride; j += stride) {
        double old = from ? from[j] : 0;
        before += old * old, after += to[j] * to[j], rise += (to[j] - old) * (to[j] + old);
        lengths += fabs(to[j]) - fabs(old);
    }
    double norms = rise == 0 ? 0 : rise / (sqrt(before) + sqrt(after));
    return norm_threshold(penalty, b) * norms + value_threshold(penalty) * lengths +
        penalty->l2 / 2 * rise;
}

/* Sets `w` to the minimiser over block b of the penalty + sum_j (metric_j w_j^2 / 2 - pull_j w_j).
   What `w` holds is the first guess. */
INLINE void minimise_block(const Penalty *penalty, int64_t b, const double *metric,
                           const double *pull, double *w, int64_t size) {
    double threshold = norm_threshold(penalty, b), l2 = ridge_of(penalty, b), square = 0, norm = 0;
    int64_t first = values_of(penalty, b).begin;
    for (int64_t j = 0; j < size; j++) {
        double own = allowed(penalty, first + j, 0, pull[j]);
        norm += w[j] * w[j];
        w[j] = metric[j] > 0 ? soft(own, value_threshold(penalty)) : 0;
        square += w[j] * w[j];
    }
    if (size == 1) {
        double rest = fabs(w[0]) - threshold;
        w[0] = rest > 0 ? copysign(rest, w[0]) / (metric[0] + l2) : 0;
        if (penalty->is_bounded) w[0] = clip(bounds_of(penalty, first), w[0]);
        return;
    }
    if (square <= threshold * threshold) {
        for (int64_t j = 0; j < size; j++) w[j] = 0;
        return;
    }
    if (penalty->is_bounded)
        return minimise_within_bounds(penalty, first, (Numbers){.each = metric}, threshold, l2, w,
                                      size, 1);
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
enum { PENALTY_PIECE = 4096 };

/* The passes over all blocks. A column's outputs are adjacent. */
typedef enum {
    CHANGE, /* a piece of `out` gets the penalty at `coef` less that at `other`, or at 0 */
    /* For the dual point whose gradient is `factors` times `other`, a piece of `out` gets the
       least l1 under which every penalised block is feasible, and the finite conjugate. Of the
       bounds, this and SLACK see only those at 0. */
    DUAL,
    /* How many `radii` that point may move before a block, whose squared norm is in `squares`, is
       at its threshold: the least over the outputs. */
    SLACK,
    PROX,        /* of `out`, in place, with `factors` as each block's step */
    SUBGRADIENT, /* the shortest of loss + penalty at `coef`, where `other` is the loss's gradient */
    VIOLATION,   /* a piece of `out` gets its squares over (`factors` * `squares` + l2) */
} Operation;

typedef struct {
    Penalty penalty;
    const double *coef, *other;
    Numbers factors, squares, radii;
    double *out;
} PenaltyPass;

void penalty_pass(Team *team, Operation operation, const PenaltyPass *pass);
