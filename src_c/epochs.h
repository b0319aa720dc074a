/* The inner loop of Sha-DSAL (Bao, Wu, Xian and Huang, 2022, Algorithm 2) and of its relatives.

   For a row i, each block that the row touches takes the step

       w <- prox(w - step (correction x_i + d gradient), step d penalty)

   where d is the number of rows over the number that touch the block, `gradient` is the
   snapshot's, and `correction` is the estimate's correction for row i. The loop keeps delta, the
   iterate less the snapshot, with the intercept as one more coordinate. */
#pragma once

#include "losses.h"
#include "penalties.h"

enum {
    SGD,  /* correction = the row's slope; `gradient` is zero */
    SVRG, /* correction = the change in the row's slope since the snapshot */
    SAGA, /* correction = its change since the row's last visit; `gradient` follows along */
};

typedef void (*Attend)(void *context);

typedef struct {
    Matrix X;
    Targets targets;
    Penalty penalty;
    int estimate;
    double row_scale; /* turns a row's weighted slope into an estimate of the sum over rows */

    /* The snapshot */
    const double *coef, *margins, *gradient;
    double intercept, intercept_gradient;
    double *slopes;

    const double *first_delta;     /* NULL starts at the snapshot */
    const double *steps, *spreads; /* step and d of each coordinate */
    const int64_t *block_of_column;
    uint64_t seed;

    /* Threads would collide on the `frequent` coordinates, the last of which is the intercept. So
       each steps on copies of those, and adds `damping` times its changes after `batch` rows. */
    const int64_t *frequent;
    const double *damping;
    int64_t frequent_count, batch;

    int64_t length; /* rows to visit, in passes that each take every row once */

    Attend attend; /* unless NULL, the calling thread calls it between pieces of work */
    void *context;
} Epoch;

/* All threads update one delta, without locks. Writes the last iterate, and
   returns -1 if memory ran out. */
int run_epoch(Team *team, const Epoch *epoch, double *next);
