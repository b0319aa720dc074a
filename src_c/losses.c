#include "losses.h"

/* One output's numbers for a band, side by side, so that loops over them vectorise. */
INLINE const double *band_of(Numbers numbers, Row rows, int64_t k, double *buffer) {
    if (numbers.each && numbers.item_stride == 1) return numbers.each + rows.begin;
    const double *first = numbers.each ? numbers.each + k * numbers.output_stride : &numbers.all;
    for (int64_t i = rows.begin; i < rows.end; i++)
        buffer[i - rows.begin] = first[i * numbers.item_stride];
    return buffer;
}

INLINE const double *weights_of(const Targets *targets, Row rows, int64_t k, double *buffer) {
    const double *weights = band_of(targets->weights, rows, k, buffer);
    if (!targets->uses) return weights;
    const uint8_t *uses = targets->uses + k * targets->rows + rows.begin;
    double scale = number_of(targets->scales, 0, k);
#pragma omp simd
    for (int64_t i = 0; i < rows.end - rows.begin; i++) buffer[i] = weights[i] * scale * uses[i];
    return buffer;
}

INLINE void write_band(const double *values, int64_t count, double *out, int64_t stride) {
    if (out && stride == 1) memcpy(out, values, (size_t)count * sizeof(double));
    else for (int64_t i = 0; out && i < count; i++) out[i * stride] = values[i];
}

/* A row without weight adds nothing, even where its loss overflows. */
INLINE double weighted(double weight, double value) {
    return from_bits(bits_of(weight * value) & -(uint64_t)(bits_of(weight) << 1 != 0));
}

/* Where a band's results go: each row's `stride` from the last, and the sums. */
typedef struct {
    const LossPass *pass;
    double *slopes, *curvatures, *sums;
    int64_t stride;
} Band;

INLINE void sum_output(int loss, const Band *band, Row rows, int64_t k) {
    const LossPass *pass = band->pass;
    int64_t outputs = pass->targets.outputs, count = rows.end - rows.begin;
    double buffers[3][BAND], slopes[BAND], curvatures[BAND], parameter = pass->targets.parameter;
    const double *y = band_of(pass->targets.y, rows, k, buffers[0]);
    const double *weights = weights_of(&pass->targets, rows, k, buffers[1]);
    const double *margins = band_of((Numbers){pass->margins, 0, outputs, 1}, rows, k, buffers[2]);
    double intercept = number_of(pass->intercepts, 0, k), scale = number_of(pass->scales, 0, k);
    double step = number_of(pass->steps, 0, k), value = 0, slope = 0, curvature = 0;
    if (pass->is_conjugate) {
        const double *given = band_of((Numbers){pass->slopes, 0, outputs, 1}, rows, k, slopes);
#pragma omp simd reduction(+ : value)
        for (int64_t i = 0; i < count; i++)
            value += weighted(weights[i], conjugate_at(loss, parameter, y[i],
                                                       scale * given[i] / weights[i],
                                                       margins[i] + intercept));
        band->sums[k] += value;
        return;
    }
    double values[BAND];
#pragma omp simd
    for (int64_t i = 0; i < count; i++) {
        double target = y[i], z = margins[i] + intercept;
        values[i] = first_stage(loss, parameter, target, z).value;
        slopes[i] = first_stage(loss, parameter, target, z).slope;
        curvatures[i] = first_stage(loss, parameter, target, z).curvature;
    }
#define TERM(part) \
    second_stage(loss, (Taylor){values[i], slopes[i], curvatures[i]}, y[i], margins[i] + intercept).part
#pragma omp simd reduction(+ : slope, curvature)
    for (int64_t i = 0; i < count; i++) {
        double first = weighted(weights[i], TERM(slope));
        double second = weighted(weights[i], TERM(curvature));
        slope += slopes[i] = scale * (first + step * second);
        curvature += curvatures[i] = second;
    }
#pragma omp simd reduction(+ : value)
    for (int64_t i = 0; i < (pass->skips_values ? 0 : count); i++)
        value += weighted(weights[i], TERM(value));
    band->sums[k] += value, band->sums[outputs + k] += slope;
    band->sums[2 * outputs + k] += curvature;
    write_band(slopes, count, band->slopes ? band->slopes + k : NULL, band->stride);
    write_band(curvatures, count, band->curvatures ? band->curvatures + k : NULL, band->stride);
}

INLINE void sum_band(const void *data, int64_t begin, int64_t end) {
    const Band *band = data;
    int loss = band->pass->targets.loss;
    for (int64_t k = 0; k < band->pass->targets.outputs; k++)
        FOR_LOSS(sum_output(loss, band, (Row){begin, end}, k))
}
VECTORIZED(sum_band)

static void sum_piece(const void *data, int64_t begin, int64_t end) {
    const LossPass *pass = data;
    int64_t outputs = pass->targets.outputs;
    for (int64_t i = begin; i < end; i += BAND) {
        Band band = {pass, pass->slopes ? pass->slopes + i * outputs : NULL,
                     pass->curvatures ? pass->curvatures + i * outputs : NULL,
                     pass->sums + 3 * outputs * (begin / LOSS_PIECE), outputs};
        sum_band_for(&pass->team)(&band, i, MIN(i + BAND, end));
    }
}

void sum_loss(LossPass *pass) {
    team_for(&pass->team, sum_piece, pass, pass->targets.rows, LOSS_PIECE);
}

void loss_factors(const void *data, Row rows, int64_t piece, double *out, int64_t stride) {
    const LossPass *pass = data;
    int64_t outputs = pass->targets.outputs;
    Band band = {pass, out, out + outputs, pass->sums + 3 * outputs * piece, stride};
    sum_band_for(&pass->team)(&band, rows.begin, rows.end);
}

/* The exponentials of a piece go in one long loop, which vectorises however few the classes are. */
INLINE void normalise(const void *pass, int64_t begin, int64_t end) {
    const LossPass *job = pass;
    int64_t outputs = job->targets.outputs;
    double *out = job->slopes, powers[BAND], sums[BAND] = {0};
    for (int64_t i = begin; i < end; i++) {
        double *row = out + i * outputs, largest = -INFINITY;
        for (int64_t k = 0; k < outputs; k++) {
            row[k] = job->margins[i * outputs + k] + number_of(job->intercepts, 0, k);
            largest = MAX(largest, row[k]);
        }
        for (int64_t k = 0; k < outputs; k++) row[k] -= largest;
    }
    for (int64_t first = begin * outputs, i = 0, k = 0; first < end * outputs; first += BAND) {
        int64_t size = MIN(BAND, end * outputs - first);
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

void log_softmax(LossPass *pass) {
    team_for(&pass->team, normalise_for(&pass->team), pass, pass->targets.rows, BAND);
}
