#include "losses.h"

typedef struct {
    Targets targets;
    const double *input;
    Numbers by_output;
    double *slopes, *curvatures, *sums; /* without slopes, the pass sums the conjugate */
} Pass;

/* Loops run over a strip of rows with all their outputs as one vector, of at most this length. */
enum { STRIP = MOST_OUTPUTS };

/* Numbers as such a vector, since a choice inside a loop would stop it vectorising. */
INLINE const double *strip_of(Numbers numbers, int64_t outputs, Row rows, int is_first,
                              double *buffer) {
    if (numbers.each && numbers.item_stride == outputs) return numbers.each + rows.begin * outputs;
    if (!is_first && !numbers.item_stride) return buffer;
    for (int64_t k = 0; k < outputs; k++)
        for (int64_t i = rows.begin; i < rows.end; i++)
            buffer[(i - rows.begin) * outputs + k] = number_of(numbers, i, k);
    return buffer;
}

INLINE void sum_strip(int loss, const Pass *job, Row rows, int is_first, double buffers[4][STRIP],
                      double sums[3][STRIP]) {
    int64_t outputs = job->targets.outputs, first = rows.begin * outputs;
    int64_t size = rows.end * outputs - first;
    const double *y = strip_of(job->targets.y, outputs, rows, is_first, buffers[0]);
    const double *weights = strip_of(job->targets.weights, outputs, rows, is_first, buffers[1]);
    const double *by_output = strip_of(job->by_output, outputs, rows, is_first, buffers[2]);
    const double *input = job->input + first;
    if (!job->slopes) {
#pragma omp simd
        for (int64_t i = 0; i < size; i++) {
            double divisor = weights[i] > 0 ? weights[i] : 1;
            sums[0][i] += weights[i] * conjugate_at(loss, y[i], by_output[i] * input[i] / divisor);
        }
        return;
    }
    double *slopes = job->slopes + first;
    double *curvatures = job->curvatures ? job->curvatures + first : buffers[3];
#pragma omp simd
    for (int64_t i = 0; i < size; i++) {
        double target = y[i], z = input[i] + by_output[i], weight = weights[i];
        sums[0][i] += weight * loss_at(loss, target, z).value;
        sums[1][i] += slopes[i] = weight * loss_at(loss, target, z).slope;
        sums[2][i] += curvatures[i] = weight * loss_at(loss, target, z).curvature;
    }
}

INLINE void sum_piece(const void *pass, int64_t begin, int64_t end) {
    const Pass *job = pass;
    int loss = job->targets.loss;
    int64_t outputs = job->targets.outputs, rows = STRIP / outputs;
    double buffers[4][STRIP], sums[3][STRIP] = {0};
    double *out = job->sums + 3 * outputs * (begin / LOSS_PIECE);
    for (int64_t i = begin; i < end; i += rows)
        FOR_LOSS(loss, sum_strip(loss, job, (Row){i, MIN(i + rows, end)}, i == begin, buffers, sums))
    for (int64_t k = 0; k < 3 * outputs; k++) {
        double total = 0;
        for (int64_t i = 0; i < rows; i++) total += sums[k / outputs][i * outputs + k % outputs];
        out[k] = total;
    }
}
VECTORIZED(sum_piece)

void expand_loss(Team *team, const Targets *targets, const double *margins, Numbers intercepts,
                 double *slopes, double *curvatures, double *sums) {
    Pass job = {*targets, margins, intercepts, slopes, curvatures, sums};
    team_for(team, sum_piece_for(team), &job, targets->rows, LOSS_PIECE);
}

void sum_conjugate(Team *team, const Targets *targets, const double *slopes, Numbers scales,
                   double *sums) {
    Pass job = {*targets, slopes, scales, NULL, NULL, sums};
    team_for(team, sum_piece_for(team), &job, targets->rows, LOSS_PIECE);
}
