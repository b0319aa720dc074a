#include "coupled_sweep.h"

typedef double Pack __attribute__((vector_size(PACK * sizeof(double)), aligned(8), may_alias));

/* Four entries at a time, so that each load and store of the sums serves them all. */
INLINE void add_products(Matrix X, Row row, const CoupledSweep *sweep, Pack *restrict sums) {
    int64_t packs = sweep->padded / PACK;
    for (int64_t k = row.begin; k < row.end; k += 4) {
        const Pack *image[4];
        double x[4];
        for (int e = 0; e < 4; e++) {
            int64_t at = MIN(k + e, row.end - 1);
            image[e] = (const Pack *)sweep->image + column_at(X, row, at) * packs;
            x[e] = k + e < row.end ? value_at(X, at) : 0;
        }
        for (int64_t v = 0; v < packs; v++)
            sums[v] += (x[0] * image[0][v] + x[1] * image[1][v]) +
                       (x[2] * image[2][v] + x[3] * image[3][v]);
    }
}

INLINE void add_to_image(Matrix X, Row row, const CoupledSweep *sweep, const Pack *restrict step) {
    int64_t packs = sweep->padded / PACK;
    Pack *restrict images = (Pack *)sweep->image;
    Numbers curvatures = sweep->curvatures;
    const double *inverse_sums = sweep->inverse_sums;
    if (!inverse_sums) FOR_ENTRIES(X, row, ({
        double factor = x * number_at(curvatures, j);
        for (int64_t v = 0; v < packs; v++) images[j * packs + v] += factor * step[v];
    }))
    else FOR_ENTRIES(X, row, ({
        const Pack *own = (const Pack *)curvatures.each + j * packs;
        Pack sum = own[0] * step[0];
        for (int64_t v = 1; v < packs; v++) sum += own[v] * step[v];
        double mean = ((sum[0] + sum[2]) + (sum[1] + sum[3])) * inverse_sums[j];
        for (int64_t v = 0; v < packs; v++) images[j * packs + v] += x * own[v] * (step[v] - mean);
    }))
}

/* While one class moves alone, a row's Hessian is one number. It goes into `class_curvatures`, and
   multiplies the class's change in margin less the mean change of the other classes. That stands in
   the image for as long as the turn lasts, so an entry touches two numbers and not five. */
INLINE void turn_class(const CoupledSweep *sweep, int64_t k, int64_t rows, int begins) {
    const double *own = sweep->curvatures.each + k * rows, *inverse_sums = sweep->inverse_sums;
    double *restrict changes = sweep->image + k * rows, *restrict out = sweep->class_curvatures;
    double *restrict means = sweep->image + sweep->outputs * rows;
    for (int64_t i = 0; i < rows; i++) {
        double share = own[i] * inverse_sums[i], rest = MAX(1 - share, 1e-16);
        if (begins) {
            out[i] = own[i] * rest, means[i] -= share * changes[i];
            changes[i] -= means[i] / rest;
        } else changes[i] += means[i] / rest, means[i] += share * changes[i];
    }
}

INLINE double class_product(Matrix X, Row row, const CoupledSweep *sweep, int64_t k, int64_t rows) {
    const double *curvatures = sweep->class_curvatures, *changes = sweep->image + k * rows;
    double sums[4] = {0};
    FOR_TERMS(X, row, sums[part] += x * curvatures[j] * changes[j])
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* Runs `statement` on column j as the `row` of a matrix C. If it has a mean, that is taken off and
   it is written out in full. The column past the last is the intercept's. */
#define WITH_COLUMN(statement)                                                                    \
    {                                                                                             \
        int is_stored = j < X.rows && sweep->means[j * sweep->outputs + k] == 0;                  \
        Matrix C = is_stored ? X : centred(X, sweep, j, k);                                       \
        Row row = row_of(C, is_stored ? j : 0);                                                   \
        FOR_LAYOUT(C, statement)                                                                  \
    }

static Matrix centred(Matrix X, const CoupledSweep *sweep, int64_t j, int64_t k) {
    double *values = sweep->scratch, first = j < X.rows ? -sweep->means[j * sweep->outputs + k] : 1;
    for (int64_t i = 0; i < X.columns; i++) values[i] = first;
    if (j < X.rows) FOR_LAYOUT(X, row_add(X, row_of(X, j), 1, values))
    return (Matrix){1, X.columns, .values = values, .index_type = DENSE, .value_type = FLOAT64};
}

typedef struct {
    const CoupledSweep *sweep;
    double *values;
} Column;

/* These two take the penalty's span of outputs from k on, and need a padded row of room. */
INLINE void write_partials(const void *data, int64_t j, int64_t k) {
    const CoupledSweep *sweep = ((const Column *)data)->sweep;
    double *out = ((const Column *)data)->values;
    Matrix X = sweep->X;
    int64_t span = sweep->penalty.span;
    for (int64_t l = 0; l < (span > 1 ? sweep->padded : 1); l++)
        out[l] = l < span && j < X.rows ? sweep->gradient[j * sweep->outputs + k + l] : 0;
    if (sweep->is_gram)
        for (int64_t l = 0; l < span; l++) out[l] += sweep->image[j * sweep->padded + l];
    else if (span > 1) WITH_COLUMN(add_products(C, row, sweep, (Pack *)out))
    else WITH_COLUMN(*out += class_product(C, row, sweep, k, X.columns))
}
UP_TO_AVX2(write_partials)

INLINE void move(Matrix X, const CoupledSweep *sweep, int64_t j, int64_t k, const double *to,
                 double *step) {
    double *coef = sweep->coef + j * sweep->outputs + k;
    int64_t span = sweep->penalty.span, moves = 0;
    for (int64_t l = span; span > 1 && l < sweep->padded; l++) step[l] = 0;
    for (int64_t l = 0; l < span; l++)
        step[l] = to[l] - coef[l], coef[l] = to[l], moves |= step[l] != 0;
    if (!moves) return;
    if (span > 1) WITH_COLUMN(add_to_image(C, row, sweep, (Pack *)step))
    else WITH_COLUMN(row_add(C, row, *step, sweep->image + k * X.columns))
}

/* A step in the metric, which for a group is stiffened until the step is a descent. Returns twice
   its gain. */
INLINE double descend_block(const CoupledSweep *sweep, int64_t place) {
    Matrix X = sweep->X;
    Task partials = write_partials_for(sweep->team);
    int64_t outputs = sweep->outputs, b = place / outputs, k = place % outputs;
    int is_intercept = b == sweep->penalty.blocks;
    Row block = is_intercept ? (Row){X.rows, X.rows + 1} : block_of(&sweep->penalty, b);
    int64_t span = sweep->penalty.span, size = block.end - block.begin, room = size * sweep->padded;
    double *slopes = sweep->scratch + X.columns, *from = slopes + room, *to = from + room;
    double *metric = to + room, *pull = metric + room, *spare = pull + room;
    for (int64_t j = block.begin, at = 0; j < block.end; j++) {
        partials(&(Column){sweep, slopes + at}, j, k);
        for (int64_t l = 0; l < span; l++) from[at++] = sweep->coef[j * outputs + k + l];
    }
    for (;;) {
        double assumed = 0, actual = 0, stiffness = size > 1 ? sweep->stiffness[place] : 1;
        for (int64_t j = block.begin, at = 0; j < block.end; j++)
            for (int64_t l = 0; l < span; l++, at++) {
                metric[at] = stiffness * sweep->metric[j * outputs + k + l];
                pull[at] = metric[at] * from[at] - slopes[at];
                to[at] = is_intercept && metric[at] > 0 ? pull[at] / metric[at] : from[at];
            }
        if (!is_intercept) minimise_block(&sweep->penalty, b, metric, pull, to, size * span);
        for (int64_t at = 0; at < size * span; at++)
            assumed += metric[at] * (to[at] - from[at]) * (to[at] - from[at]);
        for (int64_t l = 0; l < size; l++) move(X, sweep, block.begin + l, k, to + l * span, spare);
        if (stiffness >= (double)size || !(assumed > 0)) return assumed;
        for (int64_t j = block.begin, at = 0; j < block.end; j++) {
            partials(&(Column){sweep, spare}, j, k);
            for (int64_t l = 0; l < span; l++, at++)
                actual += (to[at] - from[at]) * (spare[l] - slopes[at]);
        }
        if (!(actual > 1.7 * assumed)) return assumed;
        sweep->stiffness[place] = MIN(stiffness * actual / assumed, (double)size);
    }
}

INLINE void descend_blocks(const void *data, int64_t first, int64_t last) {
    const CoupledSweep sweep = *(const CoupledSweep *)data;
    Matrix X = sweep.X;
    double gain = 0;
    int64_t turn = -1;
    for (int64_t at = first; at < last && (at % 16 || !team_stopped(sweep.team)); at++) {
        int64_t k = sweep.order[at] % sweep.outputs;
        if (sweep.penalty.span == 1 && k != turn) {
            if (turn >= 0) turn_class(&sweep, turn, X.columns, 0);
            turn_class(&sweep, turn = k, X.columns, 1);
        }
        gain += descend_block(&sweep, sweep.order[at]);
    }
    if (turn >= 0) turn_class(&sweep, turn, X.columns, 0);
    *sweep.gain = gain / 2;
}
UP_TO_AVX2(descend_blocks)

/* The t that minimises sum_k (threshold |w_k - t| + ridge (w_k - t)^2 / 2), nearest to zero. */
static double best_shift(const double *w, int64_t count, double threshold, double ridge,
                         double *sorted) {
    double mean = 0;
    for (int64_t k = 0, at; k < count; sorted[at] = w[k], mean += w[k++] / (double)count)
        for (at = k; at > 0 && sorted[at - 1] > w[k]; at--) sorted[at] = sorted[at - 1];
    for (int64_t below = 0;; below++) {
        double slope = threshold * (double)(2 * below - count) / (double)count;
        double t = ridge > 0 ? mean - slope / ridge : slope == 0 ? 0 : -slope * INFINITY;
        if (below == count || t <= sorted[below]) return below ? MAX(t, sorted[below - 1]) : t;
    }
}

/* The softmax does not see a shift of all a column's coefficients, so steps would only creep that
   way. This lowers the penalty along it, with a norm replaced by the parabola above it. */
static void shift_columns(const CoupledSweep *sweep, int64_t b) {
    const Penalty *penalty = &sweep->penalty;
    Row block = block_of(penalty, b);
    int64_t outputs = sweep->outputs, size = block.end - block.begin, used = 0;
    double *w = sweep->coef + block.begin * outputs, *sorted = sweep->scratch, square = 0;
    for (int64_t at = 0; at < size * outputs; at++) square += w[at] * w[at], used += w[at] != 0;
    if (square == 0 || (penalty->span == 1 && (size > 1 || (2 * used <= outputs && !penalty->l2))))
        return;
    double threshold = penalty->span > 1 ? value_threshold(penalty) : threshold_of(penalty, b);
    double ridge = penalty->l2;
    if (penalty->span > 1) ridge += norm_threshold(penalty, b) / sqrt(square);
    for (int64_t j = block.begin; j < block.end && threshold + ridge > 0; j++, w += outputs) {
        Interval bounds = bounds_of(penalty, j * penalty->span);
        double t = best_shift(w, outputs, threshold, ridge, sorted);
        t = clip((Interval){sorted[outputs - 1] - bounds.upper, sorted[0] - bounds.lower}, t);
        for (int64_t k = 0; k < outputs; k++) w[k] = clip(bounds, w[k] - t);
    }
}

void sweep_coupled(const CoupledSweep *sweep) {
    descend_blocks_for(sweep->team)(sweep, 0, sweep->count);
    for (int64_t b = 0; sweep->inverse_sums && b < sweep->penalty.blocks; b++)
        shift_columns(sweep, b);
}
