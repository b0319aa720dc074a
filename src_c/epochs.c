#include "epochs.h"

#include <stdlib.h>

#include "shuffle.h"

typedef struct {
    Matrix X;
    const Epoch *epoch;
    Team *team;
    Shuffle order;
    Rule *rules;
    int64_t stride;  /* between the vectors of one worker and the next */
    double *deltas;  /* one for each replica, or one for all */
    double *scratch; /* groups only: a dense row and a block for each worker */
    double *memory;  /* SAGA only: the drift gained since the snapshot */
    double *start, *previous, *total;
    int64_t first_run, runs; /* this round's share of the order */
    int64_t claim, *claimed; /* workers take that share in pieces, so a slow core delays nobody */
    double *shares;          /* of this round's runs, for each worker */
    double dilution;         /* the sum of their squares */
    int workers, round;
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

INLINE double apply_rule(const Rule *rule, double delta, double push) {
    double u = rule->shrink * delta - push;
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
INLINE void step_column(const Rule *rules, int64_t j, double push, double *delta,
                        const double *memory, int shared) {
    double move = rules[j].step * push;
    if (memory) move += load_shared(memory + j);
    if (!shared) delta[j] = apply_rule(rules + j, delta[j], move);
    else
        for (double old = load_shared(delta + j), new;
             (new = apply_rule(rules + j, old, move)) != old && !swap_shared(delta + j, &old, new);) {}
}

/* The same for groups: a group that the row touches anywhere moves as a whole, once. */
INLINE void step_groups(Matrix X, const Job *job, Row row, double push, double *delta,
                        double *dense, int shared) {
    const Epoch *epoch = job->epoch;
    const Rule *rules = job->rules;
    double *block = dense + job->stride, *before = block + job->stride, *touched = before + job->stride;
    for (int64_t k = row.begin; k < row.end; k++) {
        int64_t j = column_at(X, row, k);
        dense[j] = push * value_at(X, k), touched[epoch->block_of_column[j]] = 1;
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
        prox_block(&epoch->penalty, b, epoch->steps[first] * epoch->spreads[first], block, size);
        for (int64_t l = 0, j = first; l < size; l++, j++) {
            double after = block[l] + rules[j].zero;
            if (shared && block[l] != 0) add(delta + j, after - before[l], 1);
            else __atomic_store(delta + j, &after, __ATOMIC_RELAXED);
        }
    }
}

INLINE double exact_push(const Epoch *epoch, int64_t i, double change, int shared) {
    double z = epoch->margins[i] + epoch->intercept + change;
    double slope = loss_at(epoch->targets.loss, epoch->targets.y[i], z).slope;
    slope *= number_at(epoch->targets.weights, i);
    if (epoch->estimate == SGD) return slope;
    double old = load_shared(epoch->slopes + i);
    if (epoch->estimate == SAGA) add(epoch->slopes + i, slope - old, shared);
    return slope - old;
}

/* Caps the pull of an unusually long or heavy row, so that it cannot overshoot. */
INLINE double model_push(Matrix X, const Job *job, Row row, double curvature, const double *delta) {
    const Rule *rules = job->rules;
    double change[2] = {delta[X.columns]}, length[2] = {job->epoch->steps[X.columns]};
    FOR_ENTRIES(X, row, 1, {
        change[lane % 2] += x * delta[j];
        length[lane % 2] += x * x * rules[j].step;
    })
    return (change[0] + change[1]) * MIN(curvature, 1.5 / (length[0] + length[1] + 1e-300));
}

INLINE void take_turn(Matrix X, const Job *job, int64_t i, double *delta, double *scratch,
                      int newton) {
    const Epoch *epoch = job->epoch;
    int shared = !newton && !epoch->replicas && job->workers > 1;
    double *memory = newton ? NULL : job->memory, *intercept = delta + X.columns, push;
    const Rule *rules = job->rules;
    Row row = row_of(X, i);
    if (newton) {
        push = model_push(X, job, row, epoch->row_scale * number_at(epoch->curvatures, i), delta);
    } else {
        double change = row_dot(X, row, delta) + load_shared(intercept);
        push = epoch->row_scale * exact_push(epoch, i, change, shared);
    }
    if (epoch->penalty.starts) step_groups(X, job, row, push, delta, scratch, shared);
    else FOR_ENTRIES(X, row, newton, step_column(rules, j, push * x, delta, memory, shared))
    double move = epoch->steps[X.columns] * push;
    if (epoch->steps[X.columns] > 0)
        add(intercept, -move - (memory ? load_shared(memory + X.columns) : 0), shared);
    if (memory) {
        for (int64_t k = row.begin; k < row.end; k++) {
            int64_t j = column_at(X, row, k);
            double share = epoch->spreads[j] / (double)X.rows;
            add(memory + j, job->rules[j].step * share * push * value_at(X, k), shared);
        }
        add(memory + X.columns, move / (double)X.rows, shared);
    }
}

INLINE void prefetch_entries(Matrix X, Row rows) {
    int64_t first = row_start(X, rows.begin), count = MIN(row_start(X, rows.end) - first, 160);
    int index_size = index_bytes(X.index_type), value_size = value_bytes(X.value_type);
    for (int64_t byte = 0; index_size && byte < count * index_size + 64; byte += 64)
        __builtin_prefetch((char *)X.indices + first * index_size + byte);
    for (int64_t byte = 0; byte < count * value_size; byte += 64)
        __builtin_prefetch((char *)X.values + first * value_size + byte);
}

INLINE void visit_runs(Matrix X, const Job *job, int64_t run, int64_t last, double *delta,
                       double *scratch) {
    const Epoch *epoch = job->epoch;
    Row rows = shuffled_run(&job->order, run), next = shuffled_run(&job->order, run + 1);
    for (; run < last; run++) {
        Row later = shuffled_run(&job->order, run + 2);
        __builtin_prefetch((char *)X.indptr + later.begin * index_bytes(X.indptr_type));
        __builtin_prefetch((char *)X.indptr + later.end * index_bytes(X.indptr_type));
        if (epoch->curvatures.each) {
            __builtin_prefetch(epoch->curvatures.each + later.begin);
            __builtin_prefetch(epoch->curvatures.each + later.end - 1);
        }
        prefetch_entries(X, next);
        for (int64_t i = rows.begin; i < rows.end; i++)
            if (epoch->estimate == NEWTON) take_turn(X, job, i, delta, scratch, 1);
            else take_turn(X, job, i, delta, scratch, 0);
        if (scratch && team_stopped(job->team)) return; /* a group can be far longer than a row */
        rows = next, next = later;
    }
}

INLINE void work_in(Matrix X, const Job *job, int64_t worker, int64_t unused) {
    (void)unused;
    int replicas = job->epoch->replicas;
    double *delta = job->deltas + (replicas ? worker * job->stride : 0);
    double *scratch = job->scratch ? job->scratch + 4 * worker * job->stride : NULL;
    if (replicas) memcpy(delta, job->start, (size_t)(X.columns + 1) * sizeof(double));
    int64_t done = 0, first;
    while ((first = __atomic_fetch_add(job->claimed, job->claim, __ATOMIC_RELAXED)) < job->runs &&
           !team_stopped(job->team)) {
        int64_t last = MIN(first + job->claim, job->runs);
        visit_runs(X, job, job->first_run + first, job->first_run + last, delta, scratch);
        done += last - first;
    }
    job->shares[worker] = (double)done / (double)MAX(job->runs, 1);
}
MATRIX_TASK(work, Job)

/* Averaging alone would move slow directions no faster than one replica does. Momentum makes
   up for that; it never carries a coefficient off zero or across it. */
static void merge(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    const Epoch *epoch = job->epoch;
    int counted = job->round - epoch->rounds / 2;
    for (int64_t j = begin; j < end; j++) {
        double first = job->deltas[j], spread = 0, zero = job->rules[j].zero;
        for (int replica = 1; replica < epoch->replicas; replica++)
            spread += job->shares[replica] * (job->deltas[replica * job->stride + j] - first);
        double mean = first + spread;
        double momentum = 1 - (1 - number_at(epoch->momentum, j)) * job->dilution;
        double ahead = mean + momentum * (mean - job->previous[j]);
        job->start[j] = j < job->X.columns && (ahead - zero) * (mean - zero) <= 0 ? zero : ahead;
        job->previous[j] = mean;
        if (counted >= 0) job->total[j] += (mean - job->total[j]) / (counted + 1);
    }
}

int run_epoch(Team *team, const Epoch *epoch, double *next) {
    int64_t width = epoch->X.columns, stride = (width + 32) / 16 * 16;
    int workers = epoch->replicas ? epoch->replicas : team->threads;
    int copies = MAX(epoch->replicas, 1), grouped = epoch->penalty.starts != NULL;
    int64_t vector_count = 4 + copies + 4 * grouped * workers, claimed[16]; /* a line to itself */
    Rule *rules = calloc((size_t)width + 1, sizeof(Rule));
    double *vectors = calloc((size_t)(vector_count * stride + workers), sizeof(double));
    if (!rules || !vectors) return free(rules), free(vectors), -1;

    Job job = {.X = epoch->X, .epoch = epoch, .team = team, .rules = rules, .stride = stride,
               .order = new_shuffle(epoch->X.rows, epoch->seed), .workers = workers,
               .start = vectors, .previous = vectors + stride, .total = vectors + 2 * stride,
               .memory = epoch->estimate == SAGA ? vectors + 3 * stride : NULL,
               .deltas = vectors + 4 * stride, .shares = vectors + vector_count * stride,
               .claimed = claimed + 8,
               .scratch = grouped ? vectors + (4 + copies) * stride : NULL};
    for (int64_t j = 0; epoch->first_delta && j <= width; j++)
        job.start[j] = job.previous[j] = job.deltas[j] = epoch->first_delta[j];
    team_for(team, write_rules, &job, width, 2048);
    int64_t runs = epoch->X.rows ? (epoch->turns + job.order.run - 1) / job.order.run : 0;
    int64_t piece = rows_for(&epoch->X, PIECE_ENTRIES / 2) / job.order.run;
    for (; runs && job.round < epoch->rounds; job.round++, job.first_run += job.runs) {
        job.runs = runs * (job.round + 1) / epoch->rounds - job.first_run;
        job.claim = MAX(1, MIN(piece, job.runs / (16 * workers)));
        claimed[8] = 0, job.dilution = 0;
        team_for(team, work_for(team), &job, workers, 1);
        for (int worker = 0; worker < workers; worker++)
            job.dilution += job.shares[worker] * job.shares[worker];
        if (epoch->replicas) team_for(team, merge, &job, width + 1, 1024);
    }
    const double *delta = epoch->replicas ? job.total : job.deltas;
    for (int64_t j = 0; j < width; j++) next[j] = epoch->coef[j] + delta[j];
    next[width] = epoch->intercept + delta[width];
    return free(rules), free(vectors), 0;
}
