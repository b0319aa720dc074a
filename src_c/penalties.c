#include "penalties.h"

/* Defines the vectorised Task `name` from name_in, compiled apart for the plain lasso. */
#define BLOCK_TASK(name)                                                                          \
    INLINE void name(const void *pass, int64_t begin, int64_t end) {                              \
        PenaltyPass job = *(const PenaltyPass *)pass, plain = job;                                \
        static const double one = 1; /* as the scales, so that their loads need no branch */      \
        int is_plain =                                                                            \
            !has_groups(&job.penalty) && !job.penalty.weights.each && !job.penalty.is_bounded;    \
        plain.penalty.span = 1, plain.penalty.within = 0;                                         \
        plain.penalty.starts = 0, plain.penalty.weights.each = 0, plain.penalty.is_bounded = 0;   \
        if (!job.penalty.scales.each) plain.penalty.scales = (Numbers){&one, 0, 0, 0};            \
        if (is_plain && job.penalty.outputs == 1 && !job.penalty.scales.each)                     \
            return name##_in(&plain, 0, begin, end);                                              \
        for (int64_t k = 0; k < job.penalty.outputs; k++)                                         \
            if (is_plain)                                                                         \
                plain.penalty = for_output(plain.penalty, k), name##_in(&plain, k, begin, end);   \
            else job.penalty = for_output(job.penalty, k), name##_in(&job, k, begin, end);        \
    }                                                                                             \
    UP_TO_AVX2(name)

INLINE double *piece_sums(const PenaltyPass *job, int64_t k, int64_t begin) {
    return job->out + 2 * job->penalty.outputs * (begin / PENALTY_PIECE) + k;
}

/* Of the pulls on a group, once `threshold` is taken off each. */
typedef struct {
    double norm, sum, largest; /* the last is from before */
} Pulls;

INLINE Pulls pulls_on(const Penalty *penalty, int64_t b, const double *gradient, double threshold) {
    double square = 0, sum = 0, largest = 0;
    for (Row block = values_of(penalty, b); block.begin < block.end; block.begin++) {
        int64_t j = block.begin;
        double pull = fabs(allowed(penalty, j, 0, -gradient[j * penalty->outputs]));
        double rest = MAX(pull - threshold, 0);
        square += rest * rest, sum += rest, largest = MAX(largest, pull);
    }
    return (Pulls){sqrt(square), sum, largest};
}

/* Less threshold_of(), this is how far scale * gradient lies outside a block's dual constraint.
   Without `within` it is the dual norm. */
INLINE double pull_on(const Penalty *penalty, int64_t b, const double *gradient, double scale) {
    if (!has_groups(penalty))
        return scale * fabs(allowed(penalty, b, 0, -gradient[b * penalty->outputs]));
    Pulls pulls = pulls_on(penalty, b, gradient, value_threshold(penalty) / MAX(scale, 1e-300));
    return pulls.norm > 0 ? scale * pulls.norm + value_threshold(penalty) : scale * pulls.largest;
}

/* The least l1 under which a sparse group is feasible, or `least` if that is more. Newton's method
   rises to it, and since the excess falls at least as fast as the weight, the last step is safe. */
static double sparse_group_entry(const Penalty *penalty, int64_t b, const double *gradient,
                                 double least) {
    double weight = number_at(penalty->weights, b), share = penalty->within, l1 = least;
    for (int round = 0;; round++) {
        Pulls pulls = pulls_on(penalty, b, gradient, l1 * share);
        double excess = pulls.norm - l1 * (weight - share);
        if (!(excess > 1e-15 * l1 * weight) || round == 100) return l1 + MAX(excess, 0) / weight;
        l1 += excess / (share * pulls.sum / pulls.norm + weight - share);
    }
}

INLINE void change_in(const PenaltyPass *job, int64_t k, int64_t begin, int64_t end) {
    const double *from = job->other ? job->other + k : NULL;
    double sum = 0;
#pragma omp simd reduction(+ : sum)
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
        double norm = pull_on(penalty, b, job->other + k, scale);
        double weight = weight_of(penalty, b);
        double excess = (norm - penalty->l1 * weight) / scale_of(penalty, b);
        largest = MAX(largest, weight > 0 ? norm / weight : 0);
        square += excess > 0 ? excess * excess : 0;
    }
    if (penalty->within > 0) {
        largest = 0;
        for (int64_t b = begin; b < end; b++)
            largest = sparse_group_entry(penalty, b, job->other + k, largest);
        largest *= scale;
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
        double room = threshold_of(penalty, b) - pull_on(penalty, b, job->other + k, scale);
        double slack =
            squares[b * stride] > 0 ? room / (sqrt(squares[b * stride]) * radius) : INFINITY;
        job->out[b] = k ? MIN(job->out[b], slack) : slack;
    }
}
BLOCK_TASK(slack)

INLINE void prox_in(const PenaltyPass *job, int64_t k, int64_t begin, int64_t end) {
    for (int64_t b = begin, outputs = job->penalty.outputs; b < end; b++) {
        Row block = values_of(&job->penalty, b);
        prox_block(&job->penalty, b, number_of(job->factors, b, k),
                   job->out + block.begin * outputs + k,
                   block.end - block.begin, outputs);
    }
}
BLOCK_TASK(prox)

INLINE double block_norm(const Penalty *penalty, int64_t b, const double *coef) {
    if (!has_groups(penalty)) return fabs(coef[b * penalty->outputs]);
    double square = 0;
    for (int64_t j = values_of(penalty, b).begin; j < values_of(penalty, b).end; j++)
        square += coef[j * penalty->outputs] * coef[j * penalty->outputs];
    return sqrt(square);
}

/* Writes the subgradient, or sums its squares. */
INLINE void subgradient_or_violation(const PenaltyPass *job, int64_t k, Row blocks, int is_sum) {
    const Penalty *penalty = &job->penalty;
    const double *coef = job->coef + k, *gradient = job->other + k;
    const double *squares = job->squares.each + k * job->squares.output_stride;
    double sum = 0, factor = number_of(job->factors, 0, k);
#pragma omp simd reduction(+ : sum)
    for (int64_t b = blocks.begin; b < blocks.end; b++) {
        int is_group = has_groups(penalty);
        double norm = block_norm(penalty, b, coef), pull = pull_on(penalty, b, gradient, 1);
        double each = is_group ? value_threshold(penalty) : 0, whole = threshold_of(penalty, b);
        double threshold = whole - each, rest = MAX(pull - whole, 0);
        Row block = values_of(penalty, b);
        for (int64_t l = 0; l < (is_group ? block.end - block.begin : 1); l++) {
            int64_t j = block.begin + l;
            double w = coef[j * penalty->outputs], g = gradient[j * penalty->outputs];
            if (is_group) g = w != 0 ? g + copysign(each, w) : soft(g, each);
            double along = norm > 0 ? w : g, length = MAX(norm > 0 ? norm : pull - each, 1e-300);
            double direction = is_group ? along / length : copysign(1, along);
            double ridge = ridge_of(penalty, b);
            double slope = norm > 0 ? g + ridge * w + threshold * direction : rest * direction;
            slope = -allowed(penalty, j, w, -slope);
            if (!is_sum) job->out[j * penalty->outputs + k] = slope;
            else {
                int64_t column = penalty->span > 1 ? j / penalty->span : j;
                double square = squares[column * job->squares.item_stride];
                double curvature = factor * square + ridge;
                sum += slope * slope / (curvature > 0 ? curvature : INFINITY);
            }
        }
    }
    if (is_sum) *piece_sums(job, k, blocks.begin) = sum;
}

INLINE void subgradient_in(const PenaltyPass *job, int64_t k, int64_t begin, int64_t end) {
    subgradient_or_violation(job, k, (Row){begin, end}, 0);
}
BLOCK_TASK(subgradient)

INLINE void violation_in(const PenaltyPass *job, int64_t k, int64_t begin, int64_t end) {
    subgradient_or_violation(job, k, (Row){begin, end}, 1);
}
BLOCK_TASK(violation)

void penalty_pass(Team *team, Operation operation, const PenaltyPass *pass) {
    Task (*tasks[])(const Team *) = {change_for, dual_for,        slack_for,
                                     prox_for,   subgradient_for, violation_for};
    team_for(team, tasks[operation](team), pass, pass->penalty.blocks, PENALTY_PIECE);
}
