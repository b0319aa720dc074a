/* The epoch of `auto`: the sparse prox-SVRG of epochs.h, on the snapshot's quadratic model, where
   push = the row's curvature times the change in its prediction since the snapshot.

   Threads share no writes. Each works on a replica of the coefficients, and the replicas are
   averaged after each round. A group is too dear to step whenever a row touches it: rows take only
   their push, and the gradient and the prox that the group owes are settled from time to time. */
#pragma once

#include "penalties.h"

typedef struct {
    Matrix X;
    Penalty penalty;
    double row_scale; /* turns a row's weighted curvature into an estimate of the sum over rows */

    /* The snapshot */
    const double *margins, *gradient;
    double intercept;
    Numbers curvatures;

    const double *start, *steps; /* of each column, and then of the intercept */
    const double *spreads;       /* d for each column */
    const double *periods;       /* for each group, the most rows between two settlements */
    uint64_t seed;
    int64_t turns; /* rows to visit, in passes that each take every row once */

    int replicas, rounds;
    Numbers momentum; /* of each coordinate, beyond what makes up for the averaging */
} ModelEpoch;

/* Writes the mean point of the later rounds, the intercept last. Returns -1 if memory ran out. */
int run_replicas(Team *team, const ModelEpoch *epoch, double *mean);
