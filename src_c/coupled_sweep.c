#include "coupled_sweep.h"

#include <string.h>

typedef double Pack __attribute__((vector_size(PACK * sizeof(double)), aligned(8), may_alias));

typedef struct {
    Matrix X;
    CoupledSweep *sweep;
    Team *team;
} Job;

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
    if (!inverse_sums) FOR_ENTRIES(X, row, 0, ({
        double factor = x * number_at(curvatures, j);
        for (int64_t v = 0; v < packs; v++) images[j * packs + v] += factor * step[v];
    }))
    else FOR_ENTRIES(X, row, 0, ({
        const Pack *own = (const Pack *)curvatures.each + j * packs;
        Pack sum = own[0] * step[0];
        for (int64_t v = 1; v < packs; v++) sum += own[v] * step[v];
        double mean = ((sum[0] + sum[2]) + (sum[1] + sum[3])) * inverse_sums[j];
        for (int64_t v = 0; v < packs; v++) images[j * packs + v] += x * own[v] * (step[v] - mean);
    }))
}

/* Column j less its mean, written out in full. The column past the last is the intercept's. */
INLINE Matrix centred(Matrix X, const CoupledSweep *sweep, int64_t j) {
    double *values = sweep->scratch, first = j < X.rows ? -sweep->means[j] : 1;
    for (int64_t i = 0; i < X.columns; i++) values[i] = first;
    if (j < X.rows) row_add(X, row_of(X, j), 1, values);
    return (Matrix){1, X.columns, .values = values, .index_type = DENSE, .value_type = FLOAT64};
}

INLINE int is_centred(Matrix X, const CoupledSweep *sweep, int64_t j) {
    return j == X.rows || sweep->means[j] != 0;
}

INLINE void partials(Matrix X, const CoupledSweep *sweep, int64_t j, double *out) {
    for (int64_t k = 0; k < sweep->padded; k++)
        out[k] = k < sweep->outputs && j < X.rows ? sweep->gradient[j * sweep->outputs + k] : 0;
    if (sweep->is_gram)
        for (int64_t k = 0; k < sweep->outputs; k++) out[k] += sweep->image[j * sweep->padded + k];
    else if (is_centred(X, sweep, j))
        add_products(centred(X, sweep, j), (Row){0, X.columns}, sweep, (Pack *)out);
    else add_products(X, row_of(X, j), sweep, (Pack *)out);
}

INLINE void move(Matrix X, const CoupledSweep *sweep, int64_t j, const double *to, double *step) {
    double *coef = sweep->coef + j * sweep->outputs;
    int moves = 0;
    for (int64_t k = 0; k < sweep->padded; k++) step[k] = 0;
    for (int64_t k = 0; k < sweep->outputs; k++)
        step[k] = to[k] - coef[k], coef[k] = to[k], moves |= step[k] != 0;
    if (moves && is_centred(X, sweep, j))
        add_to_image(centred(X, sweep, j), (Row){0, X.columns}, sweep, (Pack *)step);
    else if (moves) add_to_image(X, row_of(X, j), sweep, (Pack *)step);
}

/* minimise_block for a block whose arrays have a row of outputs for each of `size` columns. */
static void minimise_outputs(const CoupledSweep *sweep, int64_t b, int64_t size,
                             const double *metric, const double *pull, double *w, double *spare) {
    const Penalty *penalty = &sweep->penalty;
    int64_t outputs = sweep->outputs;
    if (penalty->span > 1) return minimise_block(penalty, b, metric, pull, w, size * outputs);
    for (int64_t k = 0; k < outputs; k++) {
        for (int64_t l = 0, at = k; l < size; l++, at += outputs)
            spare[l] = metric[at], spare[size + l] = pull[at], spare[2 * size + l] = w[at];
        minimise_block(penalty, b, spare, spare + size, spare + 2 * size, size);
        for (int64_t l = 0; l < size; l++) w[l * outputs + k] = spare[2 * size + l];
    }
}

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
static void shift_columns(const CoupledSweep *sweep, int64_t b, int64_t size, double *spare) {
    const Penalty *penalty = &sweep->penalty;
    int64_t outputs = sweep->outputs;
    double *w = sweep->coef + block_of(penalty, b).begin * outputs, square = 0;
    for (int64_t at = 0; at < size * outputs; at++) square += w[at] * w[at];
    if (square == 0 || (penalty->span == 1 && size > 1)) return;
    double threshold = penalty->span > 1 ? value_threshold(penalty) : threshold_of(penalty, b);
    double ridge = penalty->l2 + (penalty->span > 1 ? norm_threshold(penalty, b) / sqrt(square) : 0);
    for (; size-- && threshold + ridge > 0; w += outputs) {
        double t = best_shift(w, outputs, threshold, ridge, spare);
        if (penalty->positive) t = MIN(t, spare[0]);
        for (int64_t k = 0; k < outputs; k++) w[k] -= t;
    }
}

/* A step in the metric, which for a group is stiffened until the step is a descent. The block past
   the last is the intercept. Returns twice its gain. */
INLINE double descend_block(Matrix X, const CoupledSweep *sweep, int64_t b) {
    int is_intercept = b == sweep->penalty.blocks;
    Row block = is_intercept ? (Row){X.rows, X.rows + 1} : block_of(&sweep->penalty, b);
    int64_t outputs = sweep->outputs, size = block.end - block.begin, count = size * outputs;
    int64_t room = size * sweep->padded;
    double *slopes = sweep->scratch + X.columns, *from = slopes + room, *to = from + room;
    double *metric = to + room, *pull = metric + room, *spare = pull + room;
    memcpy(from, sweep->coef + block.begin * outputs, (size_t)count * sizeof(double));
    for (int64_t l = 0; l < size; l++) partials(X, sweep, block.begin + l, slopes + l * outputs);
    for (;;) {
        double assumed = 0, actual = 0, stiffness = size > 1 ? sweep->stiffness[b] : 1;
        for (int64_t at = 0; at < count; at++) {
            metric[at] = stiffness * sweep->metric[block.begin * outputs + at];
            pull[at] = metric[at] * from[at] - slopes[at];
            to[at] = is_intercept && metric[at] > 0 ? pull[at] / metric[at] : from[at];
        }
        if (!is_intercept) minimise_outputs(sweep, b, size, metric, pull, to, spare);
        for (int64_t at = 0; at < count; at++)
            assumed += metric[at] * (to[at] - from[at]) * (to[at] - from[at]);
        for (int64_t l = 0; l < size; l++) move(X, sweep, block.begin + l, to + l * outputs, spare);
        int is_checked = stiffness < (double)size && assumed > 0;
        for (int64_t l = 0; is_checked && l < size; l++) {
            partials(X, sweep, block.begin + l, spare);
            for (int64_t k = 0, at = l * outputs; k < outputs; k++, at++)
                actual += (to[at] - from[at]) * (spare[k] - slopes[at]);
        }
        if (!(actual > 1.7 * assumed)) {
            if (sweep->inverse_sums && !is_intercept) shift_columns(sweep, b, size, spare);
            return assumed;
        }
        sweep->stiffness[b] = MIN(stiffness * actual / assumed, (double)size);
    }
}

INLINE void descend_blocks_in(Matrix X, const Job *job, int64_t first, int64_t unused) {
    (void)first, (void)unused;
    const CoupledSweep sweep = *job->sweep;
    double gain = 0;
    for (int64_t k = 0; k < sweep.count && (k % 16 || !team_stopped(job->team)); k++)
        gain += descend_block(X, &sweep, sweep.blocks[k]);
    job->sweep->gain = gain / 2;
}
MATRIX_TASK(descend_blocks, Job)

void sweep_coupled(Team *team, CoupledSweep *sweep) {
    Job job = {sweep->X, sweep, team};
    team_for(team, descend_blocks_for(team), &job, 1, 1);
}
