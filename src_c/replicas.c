#include "replicas.h"

#include <stdlib.h>
#include <string.h>

#include "row_step.h"
#include "shuffle.h"

/* Groups take their lazy updates in tiers. Those of tier t are updated every TICK << t rows, so the
   few that move fast are updated often and the many that move slowly seldom. */
enum { TICK = 8, TIERS = 16 };

typedef struct {
    int64_t *groups, tier_starts[TIERS + 1];
} Schedule;

/* One replica's count of rows, and what it stood at when each tier was last updated. */
typedef struct {
    int64_t rows, ticks, updated[TIERS];
} Clock;

static inline int tier_of(double period) {
    return 63 - __builtin_clzll((uint64_t)MAX(1, MIN(period / TICK, 1 << (TIERS - 1))));
}

static inline void list_groups(Schedule *schedule, const double *periods, int64_t count) {
    int64_t places[TIERS] = {0};
    for (int64_t b = 0; b < count; b++) places[tier_of(periods[b])]++;
    for (int tier = 0; tier < TIERS; tier++) {
        schedule->tier_starts[tier + 1] = schedule->tier_starts[tier] + places[tier];
        places[tier] = schedule->tier_starts[tier];
    }
    for (int64_t b = 0; b < count; b++) schedule->groups[places[tier_of(periods[b])]++] = b;
}

/* Moves the clock on by these rows, and returns the number of tiers that are due. */
INLINE int tiers_due(Clock *clock, int64_t rows) {
    if ((clock->rows += rows) / TICK == clock->ticks) return 0;
    int tiers = 1 + __builtin_ctzll((uint64_t)++clock->ticks);
    return MIN(tiers, TIERS);
}

/* Vectors of floats hold `lanes` values for each column, and then for the intercept. */
typedef struct {
    Matrix X;
    const ModelEpoch *epoch;
    Team *team;
    Shuffle order;
    Schedule schedule;
    int lanes, used;
    int64_t outputs, first_output, stride; /* from one vector to the next */
    float *rules, *shrinks;       /* the latter under a ridge without groups */
    float *zeros, *damping;       /* the rules' ZERO again, and 1 less the momentum */
    float *floors, *ceilings;     /* the bounds, as deltas */
    double *out;

    /* For each replica */
    float *deltas;
    double *scratch; /* three times the width, for a group */
    double *shares;  /* of the round's runs that it took */

    /* The round */
    int round;
    float *start, *previous, *mean;
    int64_t first_run, runs; /* its share of the order */
    int64_t claim, *claimed; /* replicas take that share in pieces, so a slow core delays nobody */
    double dilution;         /* the sum of the squares of the shares */
} Job;

/* Where a column's lane lies in the epoch's arrays. */
INLINE int64_t place_of(const Job *job, int64_t j, int lane) {
    return j * job->outputs + job->first_output + lane;
}

INLINE double coef_of(const Job *job, int64_t j, int lane, float delta) {
    const Penalty *penalty = &job->epoch->penalty;
    int64_t own = j * job->lanes + lane;
    if (delta == job->zeros[own]) return 0;
    if (penalty->is_bounded && j < job->X.columns) {
        if (delta == job->floors[own]) return bounds_of(penalty, j).lower;
        if (delta == job->ceilings[own]) return bounds_of(penalty, j).upper;
    }
    return job->epoch->point[place_of(job, j, lane)] + delta;
}

static void write_rules(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    const ModelEpoch *epoch = job->epoch;
    for (int64_t j = begin; j < end; j++) {
        for (int lane = 0; lane < job->lanes; lane++) {
            int source = MIN(lane, job->used - 1);
            Penalty penalty = for_output(epoch->penalty, job->first_output + source);
            int is_idle = lane > source;
            int64_t at = place_of(job, j, source), own = j * job->lanes + lane;
            double coef = epoch->point[at], rule[RULE] = {epoch->steps[at], 0, 0, -coef};
            if (j == job->X.columns) rule[ZERO] = -INFINITY, rule[LOW] = rule[STEP] * epoch->gradient[at];
            else if (!penalty.starts) {
                double ridge = ridge_of(&penalty, j);
                double shrink = 1 / (1 + rule[STEP] * epoch->spreads[j] * ridge);
                double reach = (rule[STEP] *= shrink) * epoch->spreads[j];
                double slope = epoch->gradient[at] + ridge * coef;
                double threshold = threshold_of(&penalty, j);
                if (job->shrinks) job->shrinks[own] = (float)shrink;
                rule[LOW] = reach * (slope + threshold);
                rule[HIGH] = reach * (slope - threshold);
                if (penalty.span > 1) rule[LOW] = reach * slope, rule[HIGH] = reach * threshold;
            }
            if (is_idle) memset(rule, 0, sizeof rule);
            for (int part = 0; part < RULE; part++)
                job->rules[(j * RULE + part) * job->lanes + lane] = (float)rule[part];
            job->start[own] = job->previous[own] = is_idle ? 0 : (float)(epoch->start[at] - coef);
            job->mean[own] = 0, job->zeros[own] = (float)rule[ZERO];
            Interval bounds = {-INFINITY, INFINITY};
            if (j < job->X.columns && !is_idle) bounds = bounds_of(&penalty, j);
            job->floors[own] = (float)(bounds.lower - coef);
            job->ceilings[own] = (float)(bounds.upper - coef);
            job->damping[own] = (float)(1 - number_at(epoch->momentum, j));
        }
    }
}

/* The gradient and prox steps of a group for the rows gone by. */
INLINE void update_group(const Job *job, int64_t b, int lane, double rows, float *delta,
                         double *scratch) {
    Penalty penalty = for_output(job->epoch->penalty, job->first_output + lane);
    Row block = block_of(&penalty, b);
    int64_t size = block.end - block.begin;
    double *metric = scratch, *pull = metric + size, *coef = pull + size;
    for (int64_t l = 0, j = block.begin; l < size; l++, j++) {
        double step = job->epoch->steps[place_of(job, j, lane)];
        coef[l] = coef_of(job, j, lane, delta[j * job->lanes + lane]);
        metric[l] = step > 0 ? 1 / (rows * step) : 0;
        pull[l] = metric[l] * coef[l] - job->epoch->gradient[place_of(job, j, lane)];
    }
    minimise_block(&penalty, b, metric, pull, coef, size);
    for (int64_t l = 0, j = block.begin; l < size; l++, j++)
        delta[j * job->lanes + lane] = (float)(coef[l] - job->epoch->point[place_of(job, j, lane)]);
}

static void update_groups(const Job *job, int tiers, Clock *clock, float *delta, double *scratch) {
    const int64_t *starts = job->schedule.tier_starts;
    for (int tier = 0; tier < tiers; clock->updated[tier++] = clock->rows) {
        double rows = (double)(clock->rows - clock->updated[tier]);
        for (int64_t k = starts[tier]; rows && k < starts[tier + 1]; k++)
            for (int lane = 0; lane < job->used; lane++)
                update_group(job, job->schedule.groups[k], lane, rows, delta, scratch);
    }
}

/* A replica at work. */
typedef struct {
    Matrix X;
    const Job *job;
    float *delta;
} Replica;

INLINE double visit_scale(const ModelEpoch *epoch, int64_t i) {
    return epoch->row_scale * number_at(epoch->parts, i);
}

/* Groups meet their bounds lazily, with the rest of their prox. */
INLINE Extras extras_of(const Job *job) {
    int clips = job->epoch->penalty.is_bounded && !job->epoch->penalty.starts;
    return (Extras){job->shrinks, clips ? job->floors : NULL, job->ceilings};
}

INLINE void step_rows(Matrix X, const Replica *own, Extras extras, int64_t begin, int64_t end) {
    const Job *job = own->job;
    for (int64_t i = begin; i < end; i++) {
        double curvature = visit_scale(job->epoch, i) * number_at(job->epoch->curvatures, i);
        step_row(X, row_of(X, i), (float)curvature, (Four *)job->rules, extras, own->delta);
    }
}

/* Compiled apart for the plain lasso. */
INLINE void step_one_in(Matrix X, const Replica *own, int64_t begin, int64_t end) {
    Extras extras = extras_of(own->job);
    if (extras.shrinks || extras.floors) step_rows(X, own, extras, begin, end);
    else step_rows(X, own, (Extras){0}, begin, end);
}
MATRIX_TASK(step_one, Replica)

INLINE void step_several(const void *data, int64_t begin, int64_t end) {
    const Replica *own = data;
    const Job *job = own->job;
    const ModelEpoch *epoch = job->epoch;
    Matrix X = own->X;
    int64_t packs = job->lanes / LANES;
    Several curvatures[packs], *rules = (Several *)job->rules;
    Extras extras = extras_of(job);
    for (int64_t i = begin; i < end; i++) {
        double scale = visit_scale(epoch, i);
        for (int lane = 0; lane < job->lanes; lane++)
            ((float *)curvatures)[lane] = lane < job->used ?
                (float)(scale * number_of(epoch->curvatures, i, job->first_output + lane)) : 0;
        if (epoch->is_coupled)
            FOR_LAYOUT(X, step_coupled(X, row_of(X, i), packs, epoch->is_softmax,
                                       epoch->penalty.span > 1, curvatures, rules, extras,
                                       (Several *)own->delta))
        else
            FOR_LAYOUT(X, step_lanes(X, row_of(X, i), curvatures, rules, extras,
                                     (Several *)own->delta))
    }
}
UP_TO_AVX2(step_several)

/* The repeats that go with a place in the order. */
INLINE Row repeats_at(const Job *job, int64_t place) {
    if (!job->epoch->repeat_count) return (Row){0, 0};
    double each = (double)job->epoch->repeat_count / (double)job->order.runs;
    double run = (double)((place + (int64_t)(job->epoch->seed >> 2)) % job->order.runs);
    return (Row){(int64_t)(run * each), (int64_t)((run + 1) * each)};
}

static void work(const void *data, int64_t replica, UNUSED int64_t end) {
    const Job *job = data;
    Matrix X = job->X;
    float *delta = memcpy(job->deltas + replica * job->stride, job->start,
                          (size_t)job->stride * sizeof(float));
    int is_lazy = job->epoch->penalty.starts != NULL;
    Replica own = {X, job, delta};
    Task step = (job->lanes == 1 ? step_one_for : step_several_for)(job->team);
    double *scratch = job->scratch + 3 * replica * X.columns * is_lazy;
    Clock clock = {0};
    int64_t runs = 0, first;
    while ((first = __atomic_fetch_add(job->claimed, job->claim, __ATOMIC_RELAXED)) < job->runs &&
           !team_stopped(job->team)) {
        Walk walk = walk_from(&job->order, job->first_run + first);
        for (int64_t left = MIN(job->claim, job->runs - first); left > 0; left--, runs++) {
            Row due = repeats_at(job, walk.place);
            Row rows = walk_on(X, &walk, job->epoch->curvatures, job->epoch->parts);
            step(&own, rows.begin, rows.end);
            for (; due.begin < due.end; due.begin++) {
                const int64_t *next = job->epoch->repeats + due.begin;
                if (due.begin + 8 < job->epoch->repeat_count) {
                    prefetch_rows(X, (Row){next[8], next[8]}, job->epoch->curvatures, job->epoch->parts);
                    prefetch_entries(X, (Row){next[4], next[4] + 1});
                }
                step(&own, *next, *next + 1);
            }
            int tiers = is_lazy ? tiers_due(&clock, rows.end - rows.begin) : 0;
            if (tiers) update_groups(job, tiers, &clock, delta, scratch);
        }
    }
    if (is_lazy) update_groups(job, TIERS, &clock, delta, scratch);
    job->shares[replica] = (double)runs / (double)MAX(job->runs, 1);
}

/* Averaging alone would move slow directions no faster than one replica does. Momentum makes
   up for that. It never carries a coefficient off zero, nor across it where the penalty bends. */
INLINE void merge(const void *data, int64_t begin, int64_t end) {
    Job job = *(const Job *)data;
    const Penalty *penalty = &job.epoch->penalty;
    int counted = job.round - job.epoch->rounds / 2;
    int may_cross = has_groups(penalty) && penalty->within == 0;
    float weight = counted < 0 ? 0 : 1.0f / (float)(counted + 1), dilution = (float)job.dilution;
    float *first = job.deltas, *spread = job.start;
    for (int64_t i = begin; i < end; i++) spread[i] = 0; /* so equal replicas give their own value */
    for (int replica = 1; replica < job.epoch->replicas; replica++) {
        float share = (float)job.shares[replica], *own = first + replica * job.stride;
#pragma omp simd
        for (int64_t i = begin; i < end; i++) spread[i] += share * (own[i] - first[i]);
    }
#pragma omp simd
    for (int64_t i = begin; i < end; i++) {
        float zero = job.zeros[i], least = job.floors[i], most = job.ceilings[i];
        float point = MAX(least, MIN(most, first[i] + spread[i]));
        float ahead = point + (1 - job.damping[i] * dilution) * (point - job.previous[i]);
        ahead = MAX(least, MIN(most, ahead));
        int stays = (point != zero) & (may_cross | ((ahead > zero) == (point > zero)));
        job.start[i] = stays ? ahead : zero, job.previous[i] = point;
        job.mean[i] += weight * (point - job.mean[i]);
    }
}
UP_TO_AVX2(merge)

static void write_mean(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    for (int64_t j = begin; j < end; j++)
        for (int lane = 0; lane < job->used; lane++)
            job->out[place_of(job, j, lane)] =
                coef_of(job, j, lane, job->mean[j * job->lanes + lane]);
}

static void run_rounds(Team *team, Job job) {
    const ModelEpoch *epoch = job.epoch;
    int64_t claimed[16]; /* a cache line to itself */
    int64_t runs = (epoch->length + job.order.run - 1) / job.order.run, size = epoch->X.columns + 1;
    job.claimed = claimed + 8, job.used = (int)MIN(job.lanes, job.outputs - job.first_output);
    team_for(team, write_rules, &job, size, 1024);
    for (; job.round < epoch->rounds; job.round++, job.first_run += job.runs) {
        job.runs = runs * (job.round + 1) / epoch->rounds - job.first_run;
        job.claim = runs_for(&job.order, &job.X, job.runs, epoch->replicas);
        *job.claimed = 0, job.dilution = 0;
        team_for(team, work, &job, epoch->replicas, 1);
        for (int replica = 0; replica < epoch->replicas; replica++)
            job.dilution += job.shares[replica] * job.shares[replica];
        team_for(team, merge_for(team), &job, size * job.lanes, 4096);
    }
    team_for(team, write_mean, &job, size, 1024);
}

int run_replicas(Team *team, const ModelEpoch *epoch, double *mean) {
    const Penalty *penalty = &epoch->penalty;
    int64_t outputs = penalty->outputs * penalty->span;
    int packs = epoch->is_coupled ? (int)((outputs - 1) / LANES + 1) : 1;
    int lanes = outputs == 1 ? 1 : packs * LANES;
    int64_t width = epoch->X.columns, stride = (width + 32) / 16 * 16 * lanes;
    int64_t replicas = epoch->replicas;
    memcpy(mean, epoch->start, (size_t)((width + 1) * outputs) * sizeof(double));
    if (!epoch->X.rows || !epoch->length) return 0;

    float *floats;
    int64_t float_count = (RULE + 8 + replicas) * stride, group_room = penalty->starts ? width : 0;
    size_t bytes = (size_t)(4 * float_count + 8 * (replicas + (1 + 3 * replicas) * group_room));
    if (posix_memalign((void **)&floats, 64, bytes)) return -1;
    double *doubles = (double *)(floats + float_count);
    Job job = {.X = epoch->X, .epoch = epoch, .team = team, .lanes = lanes, .stride = stride,
               .order = new_shuffle(epoch->X.rows, epoch->seed), .out = mean, .outputs = outputs,
               .start = floats, .previous = floats + stride, .mean = floats + 2 * stride,
               .shrinks = penalty->l2 > 0 && !penalty->starts ? floats + 3 * stride : NULL,
               .zeros = floats + 4 * stride, .damping = floats + 5 * stride,
               .floors = floats + 6 * stride, .ceilings = floats + 7 * stride,
               .rules = floats + 8 * stride, .deltas = floats + (RULE + 8) * stride,
               .shares = doubles, .schedule = {(int64_t *)(doubles + replicas), {0}},
               .scratch = doubles + replicas + group_room};
    if (penalty->starts) list_groups(&job.schedule, epoch->periods, penalty->blocks);
    for (; job.first_output < outputs; job.first_output += lanes) run_rounds(team, job);
    return free(floats), 0;
}
