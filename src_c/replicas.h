/* The epoch of `auto`: the sparse prox-SVRG of epochs.h, on the snapshot's quadratic model, where
   a row's correction is its curvature times the change in its prediction since the snapshot.

   Threads share no writes. Each works on a replica of the coefficients, and the replicas are
   averaged after each round. A group is too dear to step whenever a row touches it: rows take only
   their correction, and the group's gradient and prox are applied lazily. */
#pragma once

#include "penalties.h"

typedef struct {
    Matrix X;
    Penalty penalty;
    double row_scale; /* turns a row's weighted curvature into an estimate of the sum over rows */

    /* The snapshot. A point has a row of outputs for each column, and then the intercept. */
    const double *point, *gradient; /* both shaped as points */
    Numbers curvatures;
    int is_coupled, is_softmax; /* coupled outputs have no groups of columns here */

    const double *start, *steps; /* shaped as points */
    const double *spreads;       /* d for each column */
    const double *periods;       /* for each group, the most rows between two lazy updates */
    Numbers parts;               /* of each row's curvature, in one visit */
    const int64_t *repeats;      /* rows to visit once more, spread evenly over each pass */
    int64_t repeat_count;
    uint64_t seed;
    int64_t length; /* rows to visit, in passes that each take every row once */

    int replicas, rounds;
    Numbers momentum; /* for each row of a point, beyond what makes up for the averaging */
} ModelEpoch;

/* Writes the mean point of the later rounds. Returns -1 if memory ran out. */
int run_replicas(Team *team, const ModelEpoch *epoch, double *mean);
