#include "losses.h"

typedef struct {
    Targets targets;
    const double *margins;
    Numbers intercepts, scales;
    double *slopes, *curvatures, *sums;
    int is_conjugate;
} Pass;

/* Loops run over a strip as one vector: several rows with all their outputs, or part of a row. */
enum { STRIP = 256 };

typedef struct {
    Row rows, outputs;
    int is_first; /* of those with these outputs */
} Strip;

/* Numbers as such a vector, since a choice inside a loop would stop it vectorising. */
INLINE const double *strip_of(Numbers numbers, int64_t outputs, Strip strip, double *buffer) {
    Row rows = strip.rows, part = strip.outputs;
    if (numbers.each && numbers.item_stride == outputs)
        return numbers.each + rows.begin * outputs + part.begin;
    if (!strip.is_first && !numbers.item_stride) return buffer;
    for (int64_t k = part.begin; k < part.end; k++)
        for (int64_t i = rows.begin; i < rows.end; i++)
            buffer[(i - rows.begin) * outputs + k - part.begin] = number_of(numbers, i, k);
    return buffer;
}

/* A row without weight adds nothing, even where its loss overflows. */
INLINE double weighted(double weight, double value) { return weight > 0 ? weight * value : 0; }

INLINE void sum_strip(int loss, const Pass *job, Strip strip, double buffers[4][STRIP],
                      double sums[3][STRIP]) {
    int64_t outputs = job->targets.outputs;
    int64_t first = strip.rows.begin * outputs + strip.outputs.begin;
    int64_t size = (strip.rows.end - 1) * outputs + strip.outputs.end - first;
    const double *y = strip_of(job->targets.y, outputs, strip, buffers[0]);
    const double *weights = strip_of(job->targets.weights, outputs, strip, buffers[1]);
    const double *intercepts = strip_of(job->intercepts, outputs, strip, buffers[2]);
    const double *margins = job->margins + first;
    double *slopes = job->slopes + first, parameter = job->targets.parameter;
    if (job->is_conjugate) {
        const double *scales = strip_of(job->scales, outputs, strip, buffers[3]);
#pragma omp simd
        for (int64_t i = 0; i < size; i++) {
            double slope = scales[i] * slopes[i] / weights[i], z = margins[i] + intercepts[i];
            sums[0][i] += weighted(weights[i], conjugate_at(loss, parameter, y[i], slope, z));
        }
        return;
    }
    double *curvatures = job->curvatures ? job->curvatures + first : buffers[3];
#pragma omp simd
    for (int64_t i = 0; i < size; i++) {
        double target = y[i], z = margins[i] + intercepts[i], weight = weights[i];
        sums[0][i] += weighted(weight, loss_at(loss, parameter, target, z).value);
        sums[1][i] += slopes[i] = weighted(weight, loss_at(loss, parameter, target, z).slope);
        sums[2][i] += curvatures[i] =
            weighted(weight, loss_at(loss, parameter, target, z).curvature);
    }
}

INLINE void sum_piece(const void *pass, int64_t begin, int64_t end) {
    const Pass *job = pass;
    int loss = job->targets.loss;
    int64_t outputs = job->targets.outputs, rows = MAX(STRIP / outputs, 1);
    double *out = job->sums + 3 * outputs * (begin / LOSS_PIECE);
    for (int64_t first = 0; first < outputs; first += STRIP) {
        Row part = {first, MIN(first + STRIP, outputs)};
        double buffers[4][STRIP], sums[3][STRIP] = {0};
        for (int64_t i = begin; i < end; i += rows) {
            Strip strip = {{i, MIN(i + rows, end)}, part, i == begin};
            FOR_LOSS(sum_strip(loss, job, strip, buffers, sums))
        }
        for (int kind = 0; kind < 3; kind++)
            for (int64_t k = part.begin; k < part.end; k++)
                for (int64_t i = 0; i < rows; i++)
                    out[kind * outputs + k] += sums[kind][i * outputs + k - first];
    }
}
VECTORIZED(sum_piece)

void expand_loss(Team *team, const Targets *targets, const double *margins, Numbers intercepts,
                 double *slopes, double *curvatures, double *sums) {
    Pass job = {*targets, margins, intercepts, intercepts, slopes, curvatures, sums, 0};
    team_for(team, sum_piece_for(team), &job, targets->rows, LOSS_PIECE);
}

void sum_conjugate(Team *team, const Targets *targets, const double *margins, Numbers intercepts,
                   double *slopes, Numbers scales, double *sums) {
    Pass job = {*targets, margins, intercepts, scales, slopes, NULL, sums, 1};
    team_for(team, sum_piece_for(team), &job, targets->rows, LOSS_PIECE);
}

/* The exponentials of a piece go in one long loop, which vectorises however few the classes are. */
INLINE void normalise(const void *pass, int64_t begin, int64_t end) {
    const Pass *job = pass;
    int64_t outputs = job->targets.outputs;
    double *out = job->slopes, powers[STRIP], sums[STRIP] = {0};
    for (int64_t i = begin; i < end; i++) {
        double *row = out + i * outputs, largest = -INFINITY;
        for (int64_t k = 0; k < outputs; k++) {
            row[k] = job->margins[i * outputs + k] + number_of(job->intercepts, 0, k);
            largest = MAX(largest, row[k]);
        }
        for (int64_t k = 0; k < outputs; k++) row[k] -= largest;
    }
    for (int64_t first = begin * outputs, i = 0, k = 0; first < end * outputs; first += STRIP) {
        int64_t size = MIN(STRIP, end * outputs - first);
#pragma omp simd
        for (int64_t at = 0; at < size; at++) powers[at] = bounded_exp(out[first + at]);
        for (int64_t at = 0; at < size; at++) {
            sums[i] += powers[at];
            if (++k == outputs) k = 0, i++;
        }
    }
#pragma omp simd
    for (int64_t i = 0; i < end - begin; i++) sums[i] = logarithm(sums[i]);
    for (int64_t i = begin; i < end; i++)
        for (int64_t k = 0; k < outputs; k++) out[i * outputs + k] -= sums[i - begin];
}
VECTORIZED(normalise)

void log_softmax(Team *team, const Targets *targets, const double *margins, Numbers intercepts,
                 double *out) {
    Pass job = {*targets, margins, intercepts, .slopes = out};
    team_for(team, normalise_for(team), &job, targets->rows, STRIP);
}
