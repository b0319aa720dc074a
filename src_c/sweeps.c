#include "sweeps.h"

#define STIFFEST_ON_AXES 1e12 /* they may be those of an earlier H, so their error has no bound */

typedef struct {
    Matrix X;
    const Model *model;
    const int64_t *order;
    double *result;
} Job;

INLINE double partial(Matrix X, const Model *model, int64_t j) {
    if (model->is_gram) return model->gradient[j] + model->image[j];
    double centring = model->sums[j] * model->inverse_total * model->image[X.columns];
    return model->gradient[j] + row_dot(X, row_of(X, j), model->image) - centring;
}

INLINE void move(Matrix X, const Model *model, int64_t j, double to) {
    double change = to - model->coef[j], *restrict image = model->image;
    const double *curvatures = model->curvatures.each;
    if (change == 0) return;
    Row row = row_of(X, j);
    model->coef[j] = to;
    if (!curvatures) row_add(X, row, change * model->curvatures.all, image);
    else
        for (int64_t k = row.begin; k < row.end; k++) {
            int64_t i = column_at(X, row, k);
            image[i] += change * value_at(X, k) * curvatures[i];
        }
    if (!model->is_gram) image[X.columns] += change * model->sums[j];
}

INLINE double descend_column(Matrix X, const Model *model, int64_t j) {
    double from = model->coef[j], to = from, curvature = model->diagonal[j];
    double pull = curvature * from - partial(X, model, j);
    minimise_block(&model->penalty, j, &curvature, &pull, &to, 1);
    move(X, model, j, to);
    return curvature * (to - from) * (to - from);
}

/* Row 0 holds the eigenvalues, and the others the eigenvectors. No values if there are none. */
INLINE Matrix axes_of(const Model *model, int64_t b, int64_t size) {
    int is_known = model->axes_at && model->axes_at[b] >= 0;
    void *values = is_known ? (void *)(model->axes + model->axes_at[b]) : NULL;
    return (Matrix){size + 1, size, .values = values, .index_type = DENSE, .value_type = FLOAT64};
}

INLINE void to_axes(Matrix axes, const double *plain, double *turned) {
    for (int64_t a = 0; a < axes.columns; a++)
        turned[a] = axes.values ? row_dot(axes, row_of(axes, a + 1), plain) : plain[a];
}

/* Turns `to` back. It adds the change to `start`, so that rounding shrinks with the step. */
INLINE void from_axes(Matrix axes, const double *start, const double *from, const double *to,
                      double *end) {
    int is_zero = 1;
    for (int64_t a = 0; a < axes.columns; a++) is_zero &= to[a] == 0;
    int is_turned = axes.values && !is_zero;
    for (int64_t l = 0; l < axes.columns; l++) end[l] = is_turned ? start[l] : to[l];
    for (int64_t a = 0; is_turned && a < axes.columns; a++)
        row_add(axes, row_of(axes, a + 1), to[a] - from[a], end);
}

/* Steps in a diagonal metric, stiffened until the step is a descent. A group's norm is the same
   along any axes, so the metric is that of its principal ones where they are known. */
INLINE double descend_group(Matrix X, const Model *model, int64_t b) {
    Row block = block_of(&model->penalty, b);
    int64_t size = block.end - block.begin;
    Matrix axes = axes_of(model, b, size);
    const double *diagonal = model->diagonal + block.begin;
    double *start = model->scratch, *slopes = start + size, *end = slopes + size;
    double *metric = end + size, *pull = metric + size, *from = pull + size, *to = from + size;
    double trace = 0, stiffest = axes.values ? STIFFEST_ON_AXES : (double)size;
    int is_exact = model->is_exact && model->is_exact[b];
    for (int64_t l = 0, j = block.begin; l < size; l++, j++) {
        start[l] = model->coef[j], trace += diagonal[l];
        slopes[l] = diagonal[l] > 0 ? partial(X, model, j) : 0;
    }
    to_axes(axes, start, from);
    for (;;) {
        to_axes(axes, slopes, pull);
        for (int64_t a = 0; a < size; a++) {
            metric[a] = model->stiffness[b] * (axes.values ? trace * value_at(axes, a) : diagonal[a]);
            pull[a] = metric[a] * from[a] - pull[a], to[a] = from[a];
        }
        minimise_block(&model->penalty, b, metric, pull, to, size);
        from_axes(axes, start, from, to, end);
        double assumed = 0, actual = 0;
        for (int64_t l = 0, j = block.begin; l < size; l++, j++) {
            assumed += (to[l] - from[l]) * (to[l] - from[l]) * metric[l];
            if (!(diagonal[l] > 0)) end[l] = 0;
            double change = end[l] - start[l];
            if (change == 0) continue;
            double rise = l && !is_exact ? partial(X, model, j) - slopes[l] : 0;
            actual += change * (2 * rise + change * diagonal[l]);
            move(X, model, j, end[l]);
        }
        if (is_exact || actual <= 1.6 * assumed || model->stiffness[b] >= stiffest || !(assumed > 0))
            return assumed;
        model->stiffness[b] = MIN(model->stiffness[b] * actual / assumed, stiffest);
        for (int64_t l = 0; l < size; l++) move(X, model, block.begin + l, start[l]);
    }
}

INLINE void descend_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    const Model *model = job->model;
    for (int64_t k = begin; k < end; k++)
        *job->result += model->penalty.starts ? descend_group(X, model, job->order[k])
                                              : descend_column(X, model, job->order[k]);
}
MATRIX_TASK(descend, Job)

double sweep(Team *team, const Model *model, int64_t *order, int64_t count, int repeats,
             uint64_t seed) {
    double moved = 0;
    Job job = {model->X, model, order, &moved};
    for (int repeat = 0; repeat < repeats; repeat++) {
        for (int64_t k = count - 1; seed && k > 0; k--) {
            seed = seed * 6364136223846793005u + 1442695040888963407u;
            int64_t other = (int64_t)((seed >> 32) * (uint64_t)(k + 1) >> 32), block = order[k];
            order[k] = order[other], order[other] = block;
        }
        moved = 0;
        team_for(team, descend_for(team), &job, count, rows_for(&model->X, 4 * PIECE_ENTRIES));
    }
    return moved;
}

/* Each item is one row of one group's triangle. A column that does not vary is left out. */
INLINE void fill_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    const Model *model = job->model;
    Row first = block_of(&model->penalty, job->order[0]);
    int64_t size = first.end - first.begin;
    for (int64_t item = begin; item < end; item++) {
        int64_t start = model->penalty.starts[job->order[item / size]], j = start + item % size;
        if (!(model->diagonal[j] > 0)) continue;
        Row row = row_of(X, j);
        double *entries = job->result + item * size;
        for (int64_t k = row.begin; !model->is_gram && k < row.end; k++) {
            int64_t i = column_at(X, row, k);
            model->image[i] = value_at(X, k) * number_at(model->curvatures, i);
        }
        for (int64_t l = start; l <= j; l++)
            if (model->diagonal[l] > 0)
                entries[l - start] = model->is_gram
                                         ? value_at(X, row.begin + l)
                                         : row_dot(X, row_of(X, l), model->image) -
                                               model->sums[l] * model->inverse_total * model->sums[j];
        for (int64_t k = row.begin; k < row.end; k++) model->image[column_at(X, row, k)] = 0;
    }
}
MATRIX_TASK(fill, Job)

void lower_triangles(Team *team, const Model *model, const int64_t *groups, int64_t count,
                     double *triangles) {
    Job job = {model->X, model, groups, triangles};
    Row first = block_of(&model->penalty, groups[0]);
    team_for(team, fill_for(team), &job, count * (first.end - first.begin), 1);
}
