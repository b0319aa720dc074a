#include "penalties.h"

typedef struct {
    Penalty penalty;
    const double *first, *second;
    Numbers scalars;
    double *out;
} Pass;

/* Defines the Task `name` from name_in, compiled apart for blocks of one column. */
#define BLOCK_TASK(name)                                                                          \
    static void name(const void *pass, int64_t begin, int64_t end) {                              \
        Pass job = *(const Pass *)pass;                                                           \
        if (job.penalty.starts) name##_in(&job, begin, end);                                      \
        else job.penalty.starts = 0, name##_in(&job, begin, end);                                 \
    }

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
    Pass job = {*penalty, from, to, {0}, sums};
    team_for(team, change, &job, penalty->blocks, PENALTY_PIECE);
}

INLINE void dual_in(const Pass *job, int64_t begin, int64_t end) {
    const Penalty *penalty = &job->penalty;
    double largest = 0, square = 0;
    for (int64_t b = begin; b < end; b++) {
        double norm = job->scalars.all * dual_norm(penalty, b, job->first);
        double weight = number_at(penalty->weights, b), excess = norm - penalty->l1 * weight;
        if (norm > largest * weight && weight > 0) largest = norm / weight;
        if (excess > 0) square += excess * excess;
    }
    double *results = job->out + 2 * (begin / PENALTY_PIECE);
    results[0] = largest, results[1] = penalty->l2 > 0 ? square / (2 * penalty->l2) : 0;
}
BLOCK_TASK(dual)

void penalty_dual(Team *team, const Penalty *penalty, const double *gradient, double scale,
                  double *results) {
    Pass job = {*penalty, gradient, 0, {0, scale}, results};
    team_for(team, dual, &job, penalty->blocks, PENALTY_PIECE);
}

INLINE void slack_in(const Pass *job, int64_t begin, int64_t end) {
    const Penalty *penalty = &job->penalty;
    for (int64_t b = begin; b < end; b++) {
        double room = threshold_of(penalty, b) - job->scalars.all * dual_norm(penalty, b, job->first);
        job->out[b] = job->second[b] > 0 ? room / sqrt(job->second[b]) : INFINITY;
    }
}
BLOCK_TASK(slack)

void penalty_slack(Team *team, const Penalty *penalty, const double *gradient, double scale,
                   const double *squares, double *out) {
    Pass job = {*penalty, gradient, squares, {0, scale}, out};
    team_for(team, slack, &job, penalty->blocks, PENALTY_PIECE);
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
    Pass job = {*penalty, 0, 0, steps, coef};
    team_for(team, prox, &job, penalty->blocks, PENALTY_PIECE);
}
