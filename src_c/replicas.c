#include "replicas.h"

#include <stdlib.h>
#include <string.h>

#include "settlement.h"
#include "shuffle.h"
#include "turn.h"

typedef struct {
    Matrix X;
    const ModelEpoch *epoch;
    Team *team;
    Shuffle order;
    Schedule schedule; /* groups only */
    double *shrinks;   /* of each column, under a ridge without groups */

    /* For each replica */
    int64_t stride;
    Slot *slots;
    double *scratch; /* three vectors, for a row's Pending or a group */
    double *ends;    /* its point after a round */
    double *shares;  /* of the round's runs that it took */

    /* The round */
    int round;
    double *start, *previous, *mean;
    int64_t first_run, runs; /* its share of the order */
    int64_t claim, *claimed; /* replicas take that share in pieces, so a slow core delays nobody */
    double dilution;         /* the sum of the squares of the shares */
} Job;

static void write_slots(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    const ModelEpoch *epoch = job->epoch;
    const Penalty *penalty = &epoch->penalty;
    for (int64_t j = begin; j < end; j++) {
        Slot slot = {0, epoch->steps[j], 0, 0};
        if (!penalty->starts) {
            double shrink = 1 / (1 + slot.step * epoch->spreads[j] * penalty->l2);
            if (job->shrinks) job->shrinks[j] = shrink;
            double reach = (slot.step *= shrink) * epoch->spreads[j];
            double gradient = epoch->gradient[j], threshold = threshold_of(penalty, j);
            slot.low = reach * (gradient + threshold);
            slot.high = penalty->positive ? -INFINITY : reach * (gradient - threshold);
        }
        for (int replica = 0; replica < epoch->replicas; replica++)
            job->slots[replica * job->stride + j] = slot;
    }
}

INLINE void work_in(Matrix X, const Job *job, int64_t replica, int64_t unused) {
    (void)unused;
    const ModelEpoch epoch = *job->epoch;
    Slot *slots = job->slots + replica * job->stride;
    double *scratch = job->scratch + 3 * replica * job->stride;
    double shift = job->start[X.columns] - epoch.intercept, shift_step = epoch.steps[X.columns];
    for (int64_t j = 0; j < X.columns; j++) slots[j].coef = job->start[j];

    Clock clock = {0};
    int64_t runs = 0, first;
    while ((first = __atomic_fetch_add(job->claimed, job->claim, __ATOMIC_RELAXED)) < job->runs &&
           !team_stopped(job->team)) {
        Walk walk = walk_from(&job->order, job->first_run + first);
        for (int64_t left = MIN(job->claim, job->runs - first); left > 0; left--, runs++) {
            Row rows = walk_on(X, &walk, epoch.margins, epoch.curvatures.each);
            for (int64_t i = rows.begin; i < rows.end; i++) {
                double curvature = epoch.row_scale * number_at(epoch.curvatures, i);
                shift -= shift_step * take_turn(X, row_of(X, i), curvature, shift - epoch.margins[i],
                                                shift_step, slots, job->shrinks, (Pending *)scratch);
            }
            if (epoch.penalty.starts)
                settle(&job->schedule, tiers_due(&clock, rows.end - rows.begin), &clock, slots, scratch);
        }
    }
    if (epoch.penalty.starts) settle(&job->schedule, TIERS, &clock, slots, scratch);

    double *end = job->ends + replica * job->stride;
    for (int64_t j = 0; j < X.columns; j++) end[j] = slots[j].coef;
    end[X.columns] = epoch.intercept + shift;
    job->shares[replica] = (double)runs / (double)MAX(job->runs, 1);
}
MATRIX_TASK(work, Job)

/* Averaging alone would move slow directions no faster than one replica does. Momentum makes
   up for that. It never carries a coefficient off zero, nor across it where the penalty bends. */
static void merge(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    const ModelEpoch *epoch = job->epoch;
    int counted = job->round - epoch->rounds / 2;
    int may_cross = epoch->penalty.starts && !epoch->penalty.positive;
    for (int64_t j = begin; j < end; j++) {
        double first = job->ends[j], spread = 0; /* so that equal replicas give their value exactly */
        for (int replica = 1; replica < epoch->replicas; replica++)
            spread += job->shares[replica] * (job->ends[replica * job->stride + j] - first);
        double point = j < job->X.columns ? allowed(&epoch->penalty, first + spread) : first + spread;
        double momentum = 1 - (1 - number_at(epoch->momentum, j)) * job->dilution;
        double ahead = point + momentum * (point - job->previous[j]);
        int stays = j == job->X.columns || (point != 0 && (may_cross || (ahead > 0) == (point > 0)));
        job->start[j] = stays ? ahead : 0, job->previous[j] = point;
        if (counted >= 0) job->mean[j] += (point - job->mean[j]) / (counted + 1);
    }
}

static void run_rounds(Team *team, Job *job) {
    const ModelEpoch *epoch = job->epoch;
    int64_t claimed[16]; /* a cache line to itself */
    int64_t runs = (epoch->turns + job->order.run - 1) / job->order.run;
    job->claimed = claimed + 8;
    for (; job->round < epoch->rounds; job->round++, job->first_run += job->runs) {
        job->runs = runs * (job->round + 1) / epoch->rounds - job->first_run;
        job->claim = runs_for(&job->order, &job->X, job->runs, epoch->replicas);
        *job->claimed = 0, job->dilution = 0;
        team_for(team, work_for(team), job, epoch->replicas, 1);
        for (int replica = 0; replica < epoch->replicas; replica++)
            job->dilution += job->shares[replica] * job->shares[replica];
        team_for(team, merge, job, epoch->X.columns + 1, 1024);
    }
    job->claimed = NULL;
}

int run_replicas(Team *team, const ModelEpoch *epoch, double *mean) {
    const Penalty *penalty = &epoch->penalty;
    int64_t width = epoch->X.columns, stride = (width + 32) / 16 * 16, replicas = epoch->replicas;
    size_t point_bytes = (size_t)(width + 1) * sizeof(double);
    memcpy(mean, epoch->start, point_bytes);
    if (!epoch->X.rows || !epoch->turns) return 0;

    double *vectors;
    size_t bytes = (size_t)((4 + 8 * replicas) * stride + replicas) * sizeof(double);
    if (posix_memalign((void **)&vectors, 64, bytes)) return -1;
    double *own = vectors + 4 * stride;
    Job job = {.X = epoch->X, .epoch = epoch, .team = team, .stride = stride, .mean = mean,
               .order = new_shuffle(epoch->X.rows, epoch->seed),
               .schedule = {penalty, epoch->gradient, (int64_t *)vectors, {0}},
               .shrinks = penalty->l2 > 0 && !penalty->starts ? vectors + stride : NULL,
               .start = vectors + 2 * stride, .previous = vectors + 3 * stride,
               .slots = (Slot *)own, .scratch = own + 4 * replicas * stride,
               .ends = own + 7 * replicas * stride, .shares = own + 8 * replicas * stride};
    memcpy(job.start, mean, point_bytes), memcpy(job.previous, mean, point_bytes);
    memset(mean, 0, point_bytes);
    if (penalty->starts) list_groups(&job.schedule, epoch->periods);
    team_for(team, write_slots, &job, width, 2048);
    run_rounds(team, &job);
    return free(vectors), 0;
}
