#include "losses.h"

typedef struct {
    Targets targets;
    const double *input;
    double scalar, *slopes, *curvatures, *sums;
} Pass;

/* Weights as an array either way, since a choice inside a loop would stop it vectorising. */
INLINE const double *piece_weights(Numbers weights, int64_t begin, int64_t size, double *buffer) {
    if (weights.each) return weights.each + begin;
    for (int64_t i = 0; i < size; i++) buffer[i] = weights.all;
    return buffer;
}

enum { STRIP = 512 };

INLINE void expand_strip(int loss, const Pass *job, int64_t begin, int64_t size, double *sums) {
    double buffer[STRIP], unused[STRIP], value = 0, slope = 0, curvature = 0;
    const double *weights = piece_weights(job->targets.weights, begin, size, buffer);
    const double *y = job->targets.y + begin, *margins = job->input + begin, intercept = job->scalar;
    double *slopes = job->slopes + begin;
    double *curvatures = job->curvatures ? job->curvatures + begin : unused;
#pragma omp simd reduction(+ : value, slope, curvature)
    for (int64_t i = 0; i < size; i++) {
        value += weights[i] * loss_at(loss, y[i], margins[i] + intercept).value;
        double first = weights[i] * loss_at(loss, y[i], margins[i] + intercept).slope;
        double second = weights[i] * loss_at(loss, y[i], margins[i] + intercept).curvature;
        slope += slopes[i] = first;
        curvature += curvatures[i] = second;
    }
    sums[0] += value, sums[1] += slope, sums[2] += curvature;
}

INLINE void expand_piece(const void *pass, int64_t begin, int64_t end) {
    const Pass *job = pass;
    int loss = job->targets.loss;
    double sums[3] = {0};
    for (int64_t i = begin; i < end; i += STRIP)
        FOR_LOSS(loss, expand_strip(loss, job, i, MIN(STRIP, end - i), sums))
    memcpy(job->sums + 3 * (begin / LOSS_PIECE), sums, sizeof sums);
}
VECTORIZED(expand_piece)

void expand_loss(Team *team, const Targets *targets, const double *margins, double intercept,
                 double *slopes, double *curvatures, double *sums) {
    Pass job = {*targets, margins, intercept, slopes, curvatures, sums};
    team_for(team, expand_piece_for(team), &job, targets->count, LOSS_PIECE);
}

INLINE double conjugate_strip(int loss, const Pass *job, int64_t begin, int64_t size) {
    double buffer[STRIP], sum = 0, scale = job->scalar;
    const double *weights = piece_weights(job->targets.weights, begin, size, buffer);
    const double *y = job->targets.y + begin, *slopes = job->input + begin;
#pragma omp simd reduction(+ : sum)
    for (int64_t i = 0; i < size; i++) {
        double divisor = weights[i] > 0 ? weights[i] : 1;
        sum += weights[i] * conjugate_at(loss, y[i], scale * slopes[i] / divisor);
    }
    return sum;
}

INLINE void conjugate_piece(const void *pass, int64_t begin, int64_t end) {
    const Pass *job = pass;
    int loss = job->targets.loss;
    double sum = 0;
    for (int64_t i = begin; i < end; i += STRIP)
        FOR_LOSS(loss, sum += conjugate_strip(loss, job, i, MIN(STRIP, end - i)))
    job->sums[begin / LOSS_PIECE] = sum;
}
VECTORIZED(conjugate_piece)

void sum_conjugate(Team *team, const Targets *targets, const double *slopes, double scale,
                   double *sums) {
    Pass job = {*targets, slopes, scale, NULL, NULL, sums};
    team_for(team, conjugate_piece_for(team), &job, targets->count, LOSS_PIECE);
}
