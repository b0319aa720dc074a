#include "epochs.h"

#include <stdlib.h>

#include "shared.h"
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
    Interval *limits; /* the bounds, as deltas; NULL if there are none */
    int64_t stride;  /* from one vector to the next */
    double *delta;   /* and then, for SAGA, its memory: the drift gained since the snapshot */
    double *scratch; /* groups only: four vectors for each thread */
    int32_t *slots;  /* for each coordinate, 1 + its place among the frequent ones, or else 0 */
    double *frequent; /* their shared values, and then each thread's copies and what it last saw */
    int64_t copy_stride;
} Job;

/* One thread's view of the iterate. A vector of SAGA's memory follows each of deltas. */
typedef struct {
    double *delta, *copies, *published; /* the latter two hold the frequent coordinates */
    int64_t stride, copy_stride;
    const int32_t *slots;
    const Interval *limits;
    int shared;  /* updates are atomic */
    int batches; /* they need not be: threads seldom meet on a rare column, and then lose one step */
} View;

/* Where the thread has coordinate j of the deltas (0) or of the memory (1). */
INLINE double *place_of(View view, int64_t j, int vector) {
    double *common = view.delta + vector * view.stride + j;
    if (!view.batches) return common;
    int64_t slot = view.slots[j];
    return slot ? view.copies + vector * view.copy_stride + slot - 1 : common;
}

INLINE double apply_rule(const Rule *rules, View view, int64_t j, double delta, double correction) {
    double u = rules[j].shrink * delta - correction;
    u = MAX(u - rules[j].low, MIN(u - rules[j].high, rules[j].zero));
    return view.limits ? clip(view.limits[j], u) : u;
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
            rule.high = rule.shrink * (drift - threshold);
        }
        job->rules[j] = rule;
        Interval bounds = bounds_of(penalty, j);
        if (job->limits)
            job->limits[j] = (Interval){bounds.lower + rule.zero, bounds.upper + rule.zero};
    }
}

/* The gradient and prox step of one column, for a penalty that takes each alone. */
INLINE void step_column(const Rule *rules, int64_t j, double correction, View view, int is_saga) {
    double move = rules[j].step * correction, *delta = place_of(view, j, 0);
    if (is_saga) move += load_shared(place_of(view, j, 1));
    if (view.batches) {
        double old = load_shared(delta), new = apply_rule(rules, view, j, old, move);
        if (view.slots[j] || new != old) store_shared(delta, new); /* a zero's line stays clean */
    } else if (!view.shared) *delta = apply_rule(rules, view, j, *delta, move);
    else
        for (double old = load_shared(delta), new;
             (new = apply_rule(rules, view, j, old, move)) != old;)
            if (swap_shared(delta, &old, new)) break;
}

/* The same for groups: a group that the row touches anywhere moves as a whole, once. */
static void step_groups(const Job *job, Row row, double correction, View view, double *dense) {
    Matrix X = job->X;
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
            before[l] = load_shared(place_of(view, j, 0));
            block[l] = before[l] - rules[j].step * dense[j] - rules[j].low - rules[j].zero;
            if (epoch->estimate == SAGA) block[l] -= load_shared(place_of(view, j, 1));
            dense[j] = 0;
        }
        prox_block(&epoch->penalty, b, epoch->steps[first] * epoch->spreads[first], block, size, 1);
        for (int64_t l = 0, j = first; l < size; l++, j++) {
            double after = block[l] + rules[j].zero, *delta = place_of(view, j, 0);
            if (view.shared && block[l] != 0) add(delta, after - before[l], 1);
            else if (after != before[l]) store_shared(delta, after);
        }
    }
}

/* Not inlined, or every layout would carry a copy of every loss. */
__attribute__((noinline)) static double slope_at(const Targets *targets, int64_t i, double z) {
    double y = number_at(targets->y, i);
    Taylor first = first_stage(targets->loss, targets->parameter, y, z);
    return second_stage(targets->loss, first, y, z).slope;
}

INLINE double exact_correction(const Epoch *epoch, int64_t i, double change, int shared) {
    double z = epoch->margins[i] + epoch->intercept + change;
    double slope = epoch->targets.loss == LOSS_squared ? z - number_at(epoch->targets.y, i)
                                                       : slope_at(&epoch->targets, i, z);
    slope *= number_at(epoch->targets.weights, i);
    if (epoch->estimate == SGD) return slope;
    double old = load_shared(epoch->slopes + i);
    if (epoch->estimate == SAGA) add(epoch->slopes + i, slope - old, shared);
    return slope - old;
}

INLINE void step_row(Matrix X, const Job *job, int64_t i, View view, double *scratch) {
    const Epoch *epoch = job->epoch;
    const Rule *rules = job->rules;
    int is_saga = epoch->estimate == SAGA;
    Row row = row_of(X, i);
    double *intercept = place_of(view, X.columns, 0), *drift = place_of(view, X.columns, 1);
    double change = load_shared(intercept);
    if (!view.batches) change += row_dot(X, row, view.delta);
    else FOR_ENTRIES(X, row, change += x * load_shared(place_of(view, j, 0)))
    double correction = epoch->row_scale * exact_correction(epoch, i, change, view.shared);
    if (epoch->penalty.starts) step_groups(job, row, correction, view, scratch);
    else FOR_ENTRIES(X, row, step_column(rules, j, correction * x, view, is_saga))
    double move = epoch->steps[X.columns] * correction, pull = epoch->intercept_gradient;
    if (epoch->steps[X.columns] > 0)
        add(intercept, -move - (is_saga ? load_shared(drift) : epoch->steps[X.columns] * pull),
            view.shared);
    if (!is_saga) return;
    double mean = correction / (double)X.rows;
    FOR_ENTRIES(X, row,
                add(place_of(view, j, 1), rules[j].step * epoch->spreads[j] * mean * x, view.shared))
    add(drift, move / (double)X.rows, view.shared);
}

typedef struct {
    Matrix X;
    const Job *job;
    View view;
    double *scratch;
} Rows;

INLINE void step_rows_in(Matrix X, const Rows *rows, int64_t begin, int64_t end) {
    View view = rows->view;
    for (int64_t i = begin; i < end; i++) step_row(X, rows->job, i, view, rows->scratch);
}
SCALAR_TASK(step_rows, Rows)

/* Compiled apart, which spares each entry a test. */
INLINE void step_unbounded_rows_in(Matrix X, const Rows *rows, int64_t begin, int64_t end) {
    Rows plain = *rows;
    plain.view.limits = NULL;
    step_rows_in(X, &plain, begin, end);
}
SCALAR_TASK(step_unbounded_rows, Rows)

INLINE int is_at_kink(const Job *job, int64_t j, double delta) {
    if (job->limits && (delta == job->limits[j].lower || delta == job->limits[j].upper)) return 1;
    return delta == job->rules[j].zero;
}

/* Adds the thread's changes to the shared values, and copies those. SAGA's memory is an exact sum.
   A coefficient that the thread took to zero or a bound goes there, which no sum would hit. */
static void publish(const Job *job, View view) {
    const Epoch *epoch = job->epoch;
    for (int vector = 0; vector <= (epoch->estimate == SAGA); vector++)
        for (int64_t k = 0, at = vector * view.copy_stride; k < epoch->frequent_count; k++, at++) {
            double own = view.copies[at], change = own - view.published[at];
            int is_column = !vector && k + 1 < epoch->frequent_count;
            if (change != 0 && is_column && is_at_kink(job, epoch->frequent[k], own))
                store_shared(job->frequent + at, own);
            else if (change != 0) add(job->frequent + at, change * (vector ? 1 : epoch->damping[k]), 1);
            view.copies[at] = view.published[at] = load_shared(job->frequent + at);
        }
}

static void visit_runs(const void *data, int64_t first, int64_t last) {
    const Job *job = data;
    Matrix X = job->X;
    int batches = job->epoch->frequent_count > 0, shared = !batches && job->team->threads > 1;
    double *scratch = job->scratch ? job->scratch + 4 * thread_number() * job->stride : NULL;
    double *copies = job->frequent + (2 + 4 * thread_number()) * job->copy_stride;
    View view = {job->delta, copies, copies + 2 * job->copy_stride, job->stride, job->copy_stride,
                 job->slots, job->limits, shared, batches};
    Numbers margins = {job->epoch->margins, 0, 1, 0}, slopes = {job->epoch->slopes, 0, 1, 0};
    Rows rows = {X, job, view, scratch};
    int64_t due = 0;
    for (Walk walk = walk_from(&job->order, first); walk.place < last;) {
        if (batches && due <= 0) publish(job, view), due = job->epoch->batch;
        Row run = walk_on(X, &walk, margins, slopes);
        (job->limits ? step_rows : step_unbounded_rows)(&rows, run.begin, run.end);
        due -= run.end - run.begin;
        if (scratch && team_stopped(job->team)) return; /* a group can be far longer than a row */
    }
    if (batches) publish(job, view);
    if (job->epoch->attend && thread_number() == 0) job->epoch->attend(job->epoch->context);
}

int run_epoch(Team *team, const Epoch *epoch, double *next) {
    int64_t width = epoch->X.columns, stride = (width + 32) / 16 * 16, count = epoch->frequent_count;
    int64_t grouped = epoch->penalty.starts != NULL, copy_stride = (count + 31) / 16 * 16;
    int64_t size = (2 + 4 * grouped * team->threads) * stride;
    size_t limit_size = epoch->penalty.is_bounded ? sizeof(Interval) : 0;
    Rule *rules = malloc((size_t)(width + 1) * (sizeof(Rule) + limit_size + sizeof(int32_t)));
    double *delta = calloc((size_t)(size + (2 + 4 * team->threads) * copy_stride), sizeof(double));
    if (!rules || !delta) return free(rules), free(delta), -1;

    Interval *limits = (Interval *)(rules + width + 1);
    Job job = {.X = epoch->X, .epoch = epoch, .team = team, .rules = rules, .stride = stride,
               .order = new_shuffle(epoch->X.rows, epoch->seed), .delta = delta,
               .scratch = grouped ? delta + 2 * stride : NULL, .copy_stride = copy_stride,
               .limits = limit_size ? limits : NULL, .frequent = delta + size,
               .slots = (int32_t *)(limit_size ? limits + width + 1 : limits)};
    rules[width] = (Rule){0};
    for (int64_t j = 0; count && j <= width; j++) job.slots[j] = 0;
    for (int64_t j = 0; epoch->first_delta && j <= width; j++) delta[j] = epoch->first_delta[j];
    for (int64_t k = 0; k < count; k++)
        job.slots[epoch->frequent[k]] = (int32_t)k + 1, job.frequent[k] = delta[epoch->frequent[k]];
    team_for(team, write_rules, &job, width, 2048);
    int64_t runs = epoch->X.rows ? (epoch->length + job.order.run - 1) / job.order.run : 0;
    int64_t grain = runs_for(&job.order, &job.X, runs, team->threads);
    /* A piece ends with a publication, so it should hold a few batches. */
    int64_t batches = MIN(4 * epoch->batch / job.order.run, 16 * grain);
    batches = MIN(batches, runs / (4 * team->threads));
    team_for(team, visit_runs, &job, runs, count ? MAX(grain, batches) : grain);
    for (int64_t k = 0; k < count; k++) delta[epoch->frequent[k]] = job.frequent[k];
    for (int64_t j = 0; j < width; j++) next[j] = epoch->coef[j] + delta[j];
    next[width] = epoch->intercept + delta[width];
    return free(rules), free(delta), 0;
}
