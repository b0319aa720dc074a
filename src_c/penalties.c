#include "penalties.h"

/* Defines the vectorised Task `name` from name_in, compiled apart for one output's plain lasso. */
#define BLOCK_TASK(name)                                                                          \
    INLINE void name(const void *pass, int64_t begin, int64_t end) {                              \
        PenaltyPass job = *(const PenaltyPass *)pass;                                             \
        Penalty *penalty = &job.penalty;                                                          \
        if (penalty->starts || penalty->weights.each || penalty->positive ||                      \
            penalty->outputs > 1) {                                                               \
            for (int64_t k = 0; k < penalty->outputs; k++)                                        \
                *penalty = for_output(*penalty, k), name##_in(&job, k, begin, end);               \
            return;                                                                               \
        }                                                                                         \
        penalty->starts = 0, penalty->weights.each = 0, penalty->positive = 0,                    \
            penalty->outputs = 1;                                                                 \
        name##_in(&job, 0, begin, end);                                                           \
    }                                                                                             \
    UP_TO_AVX2(name)

INLINE double *piece_sums(const PenaltyPass *job, int64_t k, int64_t begin) {
    return job->out + 2 * job->penalty.outputs * (begin / PENALTY_PIECE) + k;
}

INLINE double dual_norm(const Penalty *penalty, int64_t b, const double *gradient) {
    if (!penalty->starts) return fabs(allowed(penalty, -gradient[b * penalty->outputs]));
    double square = 0;
    for (int64_t j = penalty->starts[b]; j < penalty->starts[b + 1]; j++) {
        double pull = allowed(penalty, -gradient[j * penalty->outputs]);
        square += pull * pull;
    }
    return sqrt(square);
}

INLINE void change_in(const PenaltyPass *job, int64_t k, int64_t begin, int64_t end) {
    const double *from = job->other ? job->other + k : NULL;
    double sum = 0;
    for (int64_t b = begin; b < end; b++)
        sum += block_change(&job->penalty, b, from, job->coef + k, job->penalty.outputs);
    *piece_sums(job, k, begin) = sum;
}
BLOCK_TASK(change)

INLINE void dual_in(const PenaltyPass *job, int64_t k, int64_t begin, int64_t end) {
    const Penalty *penalty = &job->penalty;
    double largest = 0, square = 0, scale = number_of(job->factors, 0, k);
    double *sums = piece_sums(job, k, begin);
#pragma omp simd reduction(max : largest) reduction(+ : square)
    for (int64_t b = begin; b < end; b++) {
        double norm = scale * dual_norm(penalty, b, job->other + k);
        double weight = number_at(penalty->weights, b), excess = norm - penalty->l1 * weight;
        largest = MAX(largest, weight > 0 ? norm / weight : 0);
        square += excess > 0 ? excess * excess : 0;
    }
    sums[0] = largest, sums[penalty->outputs] = penalty->l2 > 0 ? square / (2 * penalty->l2) : 0;
}
BLOCK_TASK(dual)

INLINE void slack_in(const PenaltyPass *job, int64_t k, int64_t begin, int64_t end) {
    const Penalty *penalty = &job->penalty;
    double scale = number_of(job->factors, 0, k), radius = MAX(number_of(job->radii, 0, k), 1e-150);
    const double *squares = job->squares.each + k * job->squares.output_stride;
    int64_t stride = penalty->outputs == 1 ? 1 : job->squares.item_stride;
#pragma omp simd
    for (int64_t b = begin; b < end; b++) {
        double room = threshold_of(penalty, b) - scale * dual_norm(penalty, b, job->other + k);
        double slack =
            squares[b * stride] > 0 ? room / (sqrt(squares[b * stride]) * radius) : INFINITY;
        job->out[b] = k ? MIN(job->out[b], slack) : slack;
    }
}
BLOCK_TASK(slack)

INLINE void prox_in(const PenaltyPass *job, int64_t k, int64_t begin, int64_t end) {
    for (int64_t b = begin, outputs = job->penalty.outputs; b < end; b++) {
        Row block = block_of(&job->penalty, b);
        prox_block(&job->penalty, b, number_of(job->factors, b, k),
                   job->out + block.begin * outputs + k,
                   block.end - block.begin, outputs);
    }
}
BLOCK_TASK(prox)

INLINE void subgradient_in(const PenaltyPass *job, int64_t k, int64_t begin, int64_t end) {
    const Penalty *penalty = &job->penalty;
    const double *coef = job->coef + k, *gradient = job->other + k;
    for (int64_t b = begin, stride = penalty->outputs; b < end; b++) {
        int64_t first = block_of(penalty, b).begin * stride;
        int64_t last = block_of(penalty, b).end * stride;
        double norm = 0, threshold = threshold_of(penalty, b);
        double pull = dual_norm(penalty, b, gradient);
        for (int64_t j = first; j < last; j += stride) norm += coef[j] * coef[j];
        for (int64_t j = first; j < last; j += stride) {
            double slope =
                norm > 0 ? gradient[j] + penalty->l2 * coef[j] + threshold * (coef[j] / sqrt(norm))
                           : pull > threshold ? gradient[j] * ((pull - threshold) / pull) : 0;
            job->out[j + k] = coef[j] > 0 ? slope : -allowed(penalty, -slope);
        }
    }
}
BLOCK_TASK(subgradient)

void penalty_pass(Team *team, Operation operation, const PenaltyPass *pass) {
    Task (*tasks[])(const Team *) = {change_for, dual_for, slack_for, prox_for, subgradient_for};
    team_for(team, tasks[operation](team), pass, pass->penalty.blocks, PENALTY_PIECE);
}
