#include "epochs.h"

#include <stdlib.h>

#include "shuffle.h"

/* The step of one coordinate, as delta <- median(u - low, zero, u - high), where
   u = shrink delta - step correction x. In a group, `low` is the drift, and prox_block follows. */
typedef struct {
    double step, shrink, low, high, zero;
} Rule;

typedef struct {
    Matrix X;
    const Epoch *epoch;
    Team *team;
    Shuffle order;
    Rule *rules;
    int64_t stride;  /* from one vector to the next */
    double *delta;
    double *memory;  /* SAGA only: the drift gained since the snapshot */
    double *scratch; /* groups only: four vectors for each thread */
} Job;

INLINE double load_shared(const double *place) {
    double value;
    __atomic_load(place, &value, __ATOMIC_RELAXED);
    return value;
}

INLINE int swap_shared(double *place, double *expected, double value) {
    return __atomic_compare_exchange(place, expected, &value, 1, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

INLINE void add(double *place, double change, int shared) {
    double old = load_shared(place);
    if (!shared) *place = old + change;
    else while (!swap_shared(place, &old, old + change)) {}
}

INLINE double apply_rule(const Rule *rule, double delta, double correction) {
    double u = rule->shrink * delta - correction;
    return MAX(u - rule->low, MIN(u - rule->high, rule->zero));
}

static void write_rules(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    const Epoch *epoch = job->epoch;
    const Penalty *penalty = &epoch->penalty;
    for (int64_t j = begin; j < end; j++) {
        double step = epoch->steps[j], reach = step * epoch->spreads[j];
        double drift = epoch->gradient ? reach * epoch->gradient[j] : 0;
        Rule rule = {step, 1, drift, drift, -epoch->coef[j]};
        if (!penalty->starts) {
            double threshold = reach * threshold_of(penalty, j);
            rule.shrink = 1 / (1 + reach * penalty->l2);
            drift += reach * penalty->l2 * epoch->coef[j];
            rule.step *= rule.shrink;
            rule.low = rule.shrink * (drift + threshold);
            rule.high = penalty->positive ? -INFINITY : rule.shrink * (drift - threshold);
        }
        job->rules[j] = rule;
    }
}

/* The gradient and prox step of one column, for a penalty that takes each alone. */
INLINE void step_column(const Rule *rules, int64_t j, double correction, double *delta,
                        const double *memory, int shared) {
    double move = rules[j].step * correction;
    if (memory) move += load_shared(memory + j);
    if (!shared) delta[j] = apply_rule(rules + j, delta[j], move);
    else
        for (double old = load_shared(delta + j), new;
             (new = apply_rule(rules + j, old, move)) != old;)
            if (swap_shared(delta + j, &old, new)) break;
}

/* The same for groups: a group that the row touches anywhere moves as a whole, once. */
INLINE void step_groups(Matrix X, const Job *job, Row row, double correction, double *delta,
                        double *dense, int shared) {
    const Epoch *epoch = job->epoch;
    const Rule *rules = job->rules;
    double *block = dense + job->stride, *before = block + job->stride;
    double *touched = before + job->stride;
    for (int64_t k = row.begin; k < row.end; k++) {
        int64_t j = column_at(X, row, k);
        dense[j] = correction * value_at(X, k), touched[epoch->block_of_column[j]] = 1;
    }
    for (int64_t k = row.begin; k < row.end; k++) {
        int64_t b = epoch->block_of_column[column_at(X, row, k)];
        if (!touched[b]) continue;
        touched[b] = 0;
        int64_t first = epoch->penalty.starts[b], size = epoch->penalty.starts[b + 1] - first;
        for (int64_t l = 0, j = first; l < size; l++, j++) {
            before[l] = load_shared(delta + j);
            block[l] = before[l] - rules[j].step * dense[j] - rules[j].low - rules[j].zero;
            if (job->memory) block[l] -= load_shared(job->memory + j);
            dense[j] = 0;
        }
        prox_block(&epoch->penalty, b, epoch->steps[first] * epoch->spreads[first], block, size, 1);
        for (int64_t l = 0, j = first; l < size; l++, j++) {
            double after = block[l] + rules[j].zero;
            if (shared && block[l] != 0) add(delta + j, after - before[l], 1);
            else __atomic_store(delta + j, &after, __ATOMIC_RELAXED);
        }
    }
}

INLINE double exact_correction(const Epoch *epoch, int64_t i, double change, int shared) {
    double z = epoch->margins[i] + epoch->intercept + change;
    double slope = loss_at(epoch->targets.loss, number_at(epoch->targets.y, i), z).slope;
    slope *= number_at(epoch->targets.weights, i);
    if (epoch->estimate == SGD) return slope;
    double old = load_shared(epoch->slopes + i);
    if (epoch->estimate == SAGA) add(epoch->slopes + i, slope - old, shared);
    return slope - old;
}

INLINE void step_row(Matrix X, const Job *job, int64_t i, double *scratch) {
    const Epoch *epoch = job->epoch;
    int shared = job->team->threads > 1;
    double *delta = job->delta, *memory = job->memory, *intercept = delta + X.columns;
    const Rule *rules = job->rules;
    Row row = row_of(X, i);
    double change = row_dot(X, row, delta) + load_shared(intercept);
    double correction = epoch->row_scale * exact_correction(epoch, i, change, shared);
    if (epoch->penalty.starts) step_groups(X, job, row, correction, delta, scratch, shared);
    else FOR_ENTRIES(X, row, 0, step_column(rules, j, correction * x, delta, memory, shared))
    double move = epoch->steps[X.columns] * correction;
    if (epoch->steps[X.columns] > 0)
        add(intercept, -move - (memory ? load_shared(memory + X.columns) : 0), shared);
    if (memory) {
        for (int64_t k = row.begin; k < row.end; k++) {
            int64_t j = column_at(X, row, k);
            double share = epoch->spreads[j] / (double)X.rows;
            add(memory + j, job->rules[j].step * share * correction * value_at(X, k), shared);
        }
        add(memory + X.columns, move / (double)X.rows, shared);
    }
}

INLINE void visit_runs_in(Matrix X, const Job *job, int64_t first, int64_t last) {
    double *scratch = job->scratch ? job->scratch + 4 * thread_number() * job->stride : NULL;
    Numbers margins = {job->epoch->margins, 0, 1, 0}, slopes = {job->epoch->slopes, 0, 1, 0};
    for (Walk walk = walk_from(&job->order, first); walk.place < last;) {
        Row rows = walk_on(X, &walk, margins, slopes);
        for (int64_t i = rows.begin; i < rows.end; i++) step_row(X, job, i, scratch);
        if (scratch && team_stopped(job->team)) return; /* a group can be far longer than a row */
    }
}
MATRIX_TASK(visit_runs, Job)

int run_epoch(Team *team, const Epoch *epoch, double *next) {
    int64_t width = epoch->X.columns, stride = (width + 32) / 16 * 16;
    int grouped = epoch->penalty.starts != NULL;
    Rule *rules = calloc((size_t)width + 1, sizeof(Rule));
    double *delta = calloc((size_t)((2 + 4 * grouped * team->threads) * stride), sizeof(double));
    if (!rules || !delta) return free(rules), free(delta), -1;

    Job job = {.X = epoch->X, .epoch = epoch, .team = team, .rules = rules, .stride = stride,
               .order = new_shuffle(epoch->X.rows, epoch->seed), .delta = delta,
               .memory = epoch->estimate == SAGA ? delta + stride : NULL,
               .scratch = grouped ? delta + 2 * stride : NULL};
    for (int64_t j = 0; epoch->first_delta && j <= width; j++) delta[j] = epoch->first_delta[j];
    team_for(team, write_rules, &job, width, 2048);
    int64_t runs = epoch->X.rows ? (epoch->length + job.order.run - 1) / job.order.run : 0;
    team_for(team, visit_runs_for(team), &job, runs,
             runs_for(&job.order, &job.X, runs, team->threads));
    for (int64_t j = 0; j < width; j++) next[j] = epoch->coef[j] + delta[j];
    next[width] = epoch->intercept + delta[width];
    return free(rules), free(delta), 0;
}
