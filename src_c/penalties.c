#include "penalties.h"

typedef struct {
    Penalty penalty;
    const double *first, *second;
    Numbers scalars;
    double *out, radius;
    uint8_t *mask;
} Pass;

/* Defines the vectorised Task `name` from name_in, compiled apart for the plain lasso. */
#define BLOCK_TASK(name)                                                                          \
    INLINE void name(const void *pass, int64_t begin, int64_t end) {                              \
        Pass job = *(const Pass *)pass;                                                           \
        Penalty *penalty = &job.penalty;                                                          \
        if (penalty->starts || penalty->weights.each || penalty->positive)                        \
            return name##_in(&job, begin, end);                                                   \
        penalty->starts = 0, penalty->weights.each = 0, penalty->positive = 0;                    \
        name##_in(&job, begin, end);                                                              \
    }                                                                                             \
    UP_TO_AVX2(name)

INLINE double dual_norm(const Penalty *penalty, int64_t b, const double *gradient) {
    if (!penalty->starts) return fabs(allowed(penalty, -gradient[b]));
    double square = 0;
    for (int64_t j = penalty->starts[b]; j < penalty->starts[b + 1]; j++)
        square += allowed(penalty, -gradient[j]) * allowed(penalty, -gradient[j]);
    return sqrt(square);
}

INLINE void change_in(const Pass *job, int64_t begin, int64_t end) {
    const Penalty *penalty = &job->penalty;
    double sum = 0;
    for (int64_t b = begin; b < end; b++) {
        Row block = block_of(penalty, b);
        double before = 0, after = 0, rise = 0;
        for (int64_t j = block.begin; j < block.end; j++) {
            double from = job->first ? job->first[j] : 0, to = job->second[j];
            before += from * from, after += to * to, rise += (to - from) * (to + from);
        }
        if (rise != 0)
            sum += rise * (threshold_of(penalty, b) / (sqrt(before) + sqrt(after)) + penalty->l2 / 2);
    }
    job->out[begin / PENALTY_PIECE] = sum;
}
BLOCK_TASK(change)

void penalty_change(Team *team, const Penalty *penalty, const double *from, const double *to,
                    double *sums) {
    Pass job = {*penalty, from, to, .out = sums};
    team_for(team, change_for(team), &job, penalty->blocks, PENALTY_PIECE);
}

INLINE void dual_in(const Pass *job, int64_t begin, int64_t end) {
    const Penalty *penalty = &job->penalty;
    double largest = 0, square = 0;
#pragma omp simd reduction(max : largest) reduction(+ : square)
    for (int64_t b = begin; b < end; b++) {
        double norm = job->scalars.all * dual_norm(penalty, b, job->first);
        double weight = number_at(penalty->weights, b), excess = norm - penalty->l1 * weight;
        largest = MAX(largest, weight > 0 ? norm / weight : 0);
        square += excess > 0 ? excess * excess : 0;
    }
    double *results = job->out + 2 * (begin / PENALTY_PIECE);
    results[0] = largest, results[1] = penalty->l2 > 0 ? square / (2 * penalty->l2) : 0;
}
BLOCK_TASK(dual)

void penalty_dual(Team *team, const Penalty *penalty, const double *gradient, double scale,
                  double *results) {
    Pass job = {*penalty, gradient, 0, {0, scale}, .out = results};
    team_for(team, dual_for(team), &job, penalty->blocks, PENALTY_PIECE);
}

INLINE double slack_of(const Pass *job, int64_t b) {
    const Penalty *penalty = &job->penalty;
    double room = threshold_of(penalty, b) - job->scalars.all * dual_norm(penalty, b, job->first);
    return job->second[b] > 0 ? room / sqrt(job->second[b]) : INFINITY;
}

INLINE void slack_in(const Pass *job, int64_t begin, int64_t end) {
    for (int64_t b = begin; b < end; b++) job->out[b] = slack_of(job, b);
}
BLOCK_TASK(slack)

void penalty_slack(Team *team, const Penalty *penalty, const double *gradient, double scale,
                   const double *squares, double *out) {
    Pass job = {*penalty, gradient, squares, {0, scale}, .out = out};
    team_for(team, slack_for(team), &job, penalty->blocks, PENALTY_PIECE);
}

INLINE void screen_in(const Pass *job, int64_t begin, int64_t end) {
    uint8_t *restrict mask = job->mask;
    for (int64_t b = begin; b < end; b++) mask[b] &= slack_of(job, b) <= job->radius;
}
BLOCK_TASK(screen)

void penalty_screen(Team *team, const Penalty *penalty, const double *gradient, double scale,
                    const double *squares, double radius, uint8_t *mask) {
    Pass job = {*penalty, gradient, squares, {0, scale}, .radius = radius, .mask = mask};
    team_for(team, screen_for(team), &job, penalty->blocks, PENALTY_PIECE);
}

INLINE void prox_in(const Pass *job, int64_t begin, int64_t end) {
    for (int64_t b = begin; b < end; b++) {
        Row block = block_of(&job->penalty, b);
        prox_block(&job->penalty, b, number_at(job->scalars, b), job->out + block.begin,
                   block.end - block.begin);
    }
}
BLOCK_TASK(prox)

void penalty_prox(Team *team, const Penalty *penalty, Numbers steps, double *coef) {
    Pass job = {*penalty, 0, 0, steps, .out = coef};
    team_for(team, prox_for(team), &job, penalty->blocks, PENALTY_PIECE);
}
