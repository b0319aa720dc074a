#include "sweeps.h"

typedef struct {
    Matrix X;
    const Model *model;
    const int64_t *order;
    double *moved;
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

/* Steps in the metric of the group's diagonal, stiffened until the step is a descent. */
INLINE double descend_group(Matrix X, const Model *model, int64_t b) {
    Row block = block_of(&model->penalty, b);
    int64_t size = block.end - block.begin;
    double *metric = model->scratch, *pull = metric + size, *to = pull + size, *from = to + size;
    for (;;) {
        for (int64_t l = 0, j = block.begin; l < size; l++, j++) {
            from[l] = to[l] = model->coef[j], metric[l] = model->stiffness[b] * model->diagonal[j];
            pull[l] = metric[l] * from[l] - partial(X, model, j);
        }
        minimise_block(&model->penalty, b, metric, pull, to, size);
        double assumed = 0, actual = 0;
        for (int64_t l = 0, j = block.begin; l < size; l++, j++) {
            double change = to[l] - from[l];
            if (change == 0) continue;
            double rise = l ? partial(X, model, j) - (metric[l] * from[l] - pull[l]) : 0;
            actual += change * (2 * rise + change * model->diagonal[j]);
            assumed += change * change * metric[l];
            move(X, model, j, to[l]);
        }
        if (actual <= 1.6 * assumed || model->stiffness[b] >= (double)size || !(assumed > 0))
            return assumed;
        model->stiffness[b] = MIN(model->stiffness[b] * actual / assumed, (double)size);
        for (int64_t l = 0; l < size; l++) move(X, model, block.begin + l, from[l]);
    }
}

INLINE void descend_in(Matrix X, const Job *job, int64_t begin, int64_t end) {
    const Model *model = job->model;
    for (int64_t k = begin; k < end; k++)
        *job->moved += model->penalty.starts ? descend_group(X, model, job->order[k])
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
