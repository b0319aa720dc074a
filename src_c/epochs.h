/* The inner loop of Sha-DSAL (Bao, Wu, Xian and Huang, 2022, Algorithm 2) and of its relatives.

   For a row i, each block that the row touches takes the step

       w <- prox(w - step (push x_i + d gradient), step d penalty)

   where d is the number of rows over the number that touch the block, `gradient` is the
   snapshot's, and `push` is the estimate's correction for row i. The loop keeps delta, the
   iterate less the snapshot, with the intercept as one more coordinate. */
#pragma once

#include "losses.h"
#include "penalties.h"

enum {
    SGD,    /* push = the row's slope; `gradient` is zero */
    SVRG,   /* push = the change in the row's slope since the snapshot */
    SAGA,   /* push = its change since the row's last turn; `gradient` follows along */
    NEWTON, /* SVRG on the snapshot's quadratic model: push = curvature times x_i . delta */
};

/* The step of one coordinate, as delta <- median(u - low, zero, u - high), where
   u = shrink delta - step push x. In a group, `low` is the drift, and prox_block follows. */
typedef struct {
    double step, shrink, low, high, zero;
} Rule;

typedef struct {
    Matrix X;
    Targets targets;
    Penalty penalty;
    int estimate;
    double row_scale; /* turns a row's weighted slope into an estimate of the sum over rows */

    /* The snapshot */
    const double *coef, *margins, *gradient;
    double intercept;
    double *slopes;
    Numbers curvatures;

    const double *first_delta;     /* NULL starts at the snapshot */
    const double *steps, *spreads; /* step and d of each coordinate */
    const int64_t *block_of_column;
    uint64_t seed;
    int64_t turns; /* rows to visit, in passes that each take every row once */

    /* With no replicas, all threads update one delta, atomically and without locks. Otherwise
       each replica has its own, and they are averaged, with momentum, `rounds` times. */
    int replicas, rounds;
    Numbers momentum; /* of each coordinate, beyond what makes up for the averaging */
} Epoch;

/* Writes the next snapshot: the last iterate or, with replicas, the mean over the later rounds.
   Returns -1 if memory ran out. */
int run_epoch(Team *team, const Epoch *epoch, double *next);
