#include "sweeps.h"

#include <string.h>

#define STIFFEST_ON_AXES 1e12 /* they may be those of an earlier H, so their error has no bound */
enum { FULL_EVERY = 5 };      /* other sweeps skip the zeros: quicker, but late to see one move */

typedef struct {
    Model *model;
    Team *team;
    int sweeps;
    const int64_t *groups;
    double *result;
} Job;

/* The two loops over entries, which alone are compiled for each layout and instruction set. */
typedef struct {
    Matrix X;
    double *vector, *product;
    const double *weights; /* of what is added to the vector, unless NULL */
    double factor;
} Term;

INLINE void multiply_row_in(Matrix X, const Term *term, int64_t i, UNUSED int64_t end) {
    *term->product = row_dot(X, row_of(X, i), term->vector);
}
MATRIX_TASK(multiply_row, Term)

INLINE void add_row_in(Matrix X, const Term *term, int64_t i, UNUSED int64_t end) {
    double *restrict vector = term->vector, factor = term->factor;
    const double *weights = term->weights;
    Row row = row_of(X, i);
    if (!weights) row_add(X, row, factor, vector);
    else FOR_ENTRIES(X, row, vector[j] += factor * x * weights[j])
}
MATRIX_TASK(add_row, Term)

INLINE double dot(const Team *team, Matrix X, int64_t i, const double *vector) {
    double product;
    multiply_row_for(team)(&(Term){X, (double *)vector, &product, NULL, 0}, i, 0);
    return product;
}

INLINE void add(const Team *team, Matrix X, int64_t i, double factor, const double *weights,
                double *vector) {
    add_row_for(team)(&(Term){X, vector, NULL, weights, factor}, i, 0);
}

INLINE double partial(const Team *team, const Model *model, int64_t j) {
    double product = model->is_gram ? model->image[j] : dot(team, model->X, j, model->image);
    return model->gradient[j] +
        (product - model->sums[j] * model->inverse_total * model->image[model->X.columns]);
}

INLINE void move(const Team *team, const Model *model, int64_t j, double to) {
    double change = to - model->coef[j];
    Numbers curvatures = model->curvatures;
    if (change == 0) return;
    model->coef[j] = to;
    add(team, model->X, j, curvatures.each ? change : change * curvatures.all, curvatures.each,
        model->image);
    model->image[model->X.columns] += change * model->sums[j];
}

INLINE double descend_column(const Team *team, const Model *model, int64_t j) {
    double from = model->coef[j], to = from, curvature = model->diagonal[j];
    double pull = curvature * from - partial(team, model, j);
    minimise_block(&model->penalty, j, &curvature, &pull, &to, 1);
    move(team, model, j, to);
    return curvature * (to - from) * (to - from);
}

/* Row 0 holds the eigenvalues, and the others the eigenvectors. No values if there are none. */
INLINE Matrix axes_of(const Model *model, int64_t b, int64_t size) {
    int is_known = model->axes_at && model->axes_at[b] >= 0;
    void *values = is_known ? (void *)(model->axes + model->axes_at[b]) : NULL;
    return (Matrix){size + 1, size, .values = values, .index_type = DENSE, .value_type = FLOAT64};
}

INLINE void to_axes(const Team *team, Matrix axes, const double *plain, double *rotated) {
    for (int64_t a = 0; a < axes.columns; a++)
        rotated[a] = axes.values ? dot(team, axes, a + 1, plain) : plain[a];
}

/* Rotates `to` back. It adds the change to `start`, so that rounding shrinks with the step. */
INLINE void from_axes(const Team *team, Matrix axes, const double *start, const double *from,
                      const double *to, double *end) {
    int is_zero = 1;
    for (int64_t a = 0; a < axes.columns; a++) is_zero &= to[a] == 0;
    int is_rotated = axes.values && !is_zero;
    for (int64_t l = 0; l < axes.columns; l++) end[l] = is_rotated ? start[l] : to[l];
    for (int64_t a = 0; is_rotated && a < axes.columns; a++)
        add(team, axes, a + 1, to[a] - from[a], NULL, end);
}

/* Steps in a diagonal metric, stiffened until the step is a descent. A group's norm is the same
   along any axes, so the metric is that of its principal ones where they are known. */
INLINE double descend_group(const Team *team, Model *model, int64_t b) {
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
        slopes[l] = diagonal[l] > 0 ? partial(team, model, j) : 0;
    }
    to_axes(team, axes, start, from);
    for (;;) {
        to_axes(team, axes, slopes, pull);
        for (int64_t a = 0; a < size; a++) {
            metric[a] =
                model->stiffness[b] * (axes.values ? trace * value_at(axes, a) : diagonal[a]);
            pull[a] = metric[a] * from[a] - pull[a], to[a] = from[a];
        }
        minimise_block(&model->penalty, b, metric, pull, to, size);
        from_axes(team, axes, start, from, to, end);
        double assumed = 0, actual = 0;
        for (int64_t l = 0, j = block.begin; l < size; l++, j++) {
            assumed += (to[l] - from[l]) * (to[l] - from[l]) * metric[l];
            if (!(diagonal[l] > 0)) end[l] = 0;
            double change = end[l] - start[l];
            if (change == 0) continue;
            double rise = l && !is_exact ? partial(team, model, j) - slopes[l] : 0;
            actual += change * (2 * rise + change * diagonal[l]);
            move(team, model, j, end[l]);
        }
        if (is_exact || actual <= 1.6 * assumed || model->stiffness[b] >= stiffest || !(assumed > 0))
            return assumed;
        model->stiffness[b] = MIN(model->stiffness[b] * actual / assumed, stiffest);
        model->was_stiffened = 1;
        for (int64_t l = 0; l < size; l++) move(team, model, block.begin + l, start[l]);
    }
}

/* Returns about what the model gained. */
INLINE double sweep(Model *model, Team *team, int is_full) {
    int64_t count = 0, *order = model->order;
    for (int64_t b = 0; b < model->penalty.blocks; b++) {
        int is_listed = is_full;
        for (Row block = block_of(&model->penalty, b); block.begin < block.end; block.begin++)
            is_listed |= model->coef[block.begin] != 0;
        if (!is_listed) continue;
        model->seed = model->seed * 6364136223846793005u + 1442695040888963407u;
        int64_t other = (int64_t)((model->seed >> 32) * (uint64_t)(count + 1) >> 32);
        order[count++] = order[other], order[other] = b;
    }
    double gain = 0;
    for (int64_t k = 0; k < count && (k % 256 || !team_stopped(team)); k++)
        gain += model->penalty.starts ? descend_group(team, model, order[k]) :
            descend_column(team, model, order[k]);
    return gain / 2;
}

INLINE double model_value(Matrix X, const Model *model) {
    const double *image = model->image;
    double value = -model->inverse_total * image[X.columns] * image[X.columns] / 2;
#pragma omp simd reduction(+ : value)
    for (int64_t j = 0; j < X.rows; j++)
        value += (model->coef[j] - model->start[j]) * (model->gradient[j] +
                                                       (model->is_gram ? image[j] / 2 : 0));
#pragma omp simd reduction(+ : value)
    for (int64_t i = 0; i < (model->is_gram ? 0 : X.columns); i++)
        value += image[i] / MAX(number_at(model->curvatures, i), 1e-300) * image[i] / 2;
    for (int64_t b = 0; b < model->penalty.blocks; b++)
        value += block_change(&model->penalty, b, model->start, model->coef, 1);
    return value;
}

/* Keeps the iterate and runs ahead of it if it is the best so far, and otherwise goes back. */
static int keep_if_lower(Matrix X, Model *model) {
    double value = model_value(X, model), momentum = model->streak / (model->streak + 3.0);
    double *restrict point = model->coef, *restrict best = model->best;
    int64_t size = X.rows + X.columns + 1;
    if (!(value < model->lowest)) {
        memcpy(point, best, (size_t)size * sizeof(double));
        return model->streak = 0;
    }
    for (int64_t i = 0; i < size; i++) {
        double step = point[i] - best[i];
        best[i] = point[i], point[i] += momentum * step;
    }
    model->lowest = value, model->streak++;
    return 1;
}

static void descend_models(const void *data, int64_t k, UNUSED int64_t end) {
    const Job *job = data;
    Model model = job->model[k]; /* a copy, since its neighbours are other threads' */
    Matrix X = model.X;
    model.was_stiffened = 0;
    for (int left = job->sweeps; left && !model.converged && !model.was_stiffened; left--) {
        int is_full = model.is_quiet || model.sweeps % FULL_EVERY == 0;
        int had_momentum = model.streak > 0;
        double gain = sweep(&model, job->team, is_full);
        if (!model.sweeps++) model.tolerance = MAX(model.tolerance, model.forcing * gain);
        int is_stuck = !keep_if_lower(X, &model) && !had_momentum;
        int is_small = gain <= model.tolerance / 2 && model.sweeps >= model.least_sweeps;
        model.is_quiet = is_stuck || is_small;
        model.converged = model.is_quiet && is_full;
    }
    job->model[k] = model;
}

void descend(Team *team, Model *models, int64_t count, int sweeps) {
    Job job = {models, team, .sweeps = sweeps};
    team_for(team, descend_models, &job, count, 1);
}

int try_point(Team *team, Model *model, const double *coef) {
    Matrix X = model->X;
    memcpy(model->coef, model->best, (size_t)(X.rows + X.columns + 1) * sizeof(double));
    for (int64_t j = 0; j < X.rows && !team_stopped(team); j++) move(team, model, j, coef[j]);
    model->streak = 0, model->is_quiet = 1;
    int is_lower = keep_if_lower(X, model);
    return model->streak = 0, is_lower;
}

/* Each item is one row of one group's triangle. A column that does not vary is left out. */
static void fill(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    const Model *model = job->model;
    Matrix X = model->X;
    Row first = block_of(&model->penalty, job->groups[0]);
    int64_t size = first.end - first.begin;
    for (int64_t item = begin; item < end; item++) {
        int64_t start = model->penalty.starts[job->groups[item / size]], j = start + item % size;
        if (!(model->diagonal[j] > 0)) continue;
        Row row = row_of(X, j);
        double *entries = job->result + item * size;
        for (int64_t k = row.begin; !model->is_gram && k < row.end; k++) {
            int64_t i = column_at(X, row, k);
            model->image[i] = value_at(X, k) * number_at(model->curvatures, i);
        }
        for (int64_t l = start; l <= j; l++) {
            double product =
                model->is_gram ? value_at(X, row.begin + l) : dot(job->team, X, l, model->image);
            if (model->diagonal[l] > 0)
                entries[l - start] = product - model->sums[l] * model->inverse_total * model->sums[j];
        }
        for (int64_t k = row.begin; k < row.end; k++) model->image[column_at(X, row, k)] = 0;
    }
}

void lower_triangles(Team *team, Model *model, const int64_t *groups, int64_t count,
                     double *triangles) {
    Job job = {model, team, .groups = groups, .result = triangles};
    Row first = block_of(&model->penalty, groups[0]);
    team_for(team, fill, &job, count * (first.end - first.begin), 1);
}
