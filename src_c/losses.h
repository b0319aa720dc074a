/* Sums over rows of the losses in loss_terms.h. */
#pragma once

#include "layout.h"
#include "loss_terms.h"

#define LOSS_CODE(name, unused) LOSS_##name,
enum { EACH_LOSS(LOSS_CODE, ) };

#define LOSS_NAME(name, unused) #name " "
#define LOSS_NAMES EACH_LOSS(LOSS_NAME, )

/* Compiles `statement` once for each loss, with `loss` as a constant. */
#define LOSS_CASE(name, statement) case LOSS_##name: loss = LOSS_##name; statement; break;
#define FOR_LOSS(statement) switch (loss) { EACH_LOSS(LOSS_CASE, statement) }

#define LOSS_RESULT(name, call) loss == LOSS_##name ? name##call:

INLINE Taylor loss_at(int loss, double parameter, double y, double z) {
    return EACH_LOSS(LOSS_RESULT, _at(parameter, y, z))(Taylor){NAN, NAN, NAN};
}

INLINE double conjugate_at(int loss, double parameter, double y, double slope, double z) {
    return EACH_LOSS(LOSS_RESULT, _conjugate(parameter, y, slope, z)) NAN;
}

typedef struct {
    int loss;
    double parameter;
    int64_t rows, outputs;
    Numbers y, weights;
} Targets;

/* Sums come back for each LOSS_PIECE rows, so that they don't depend on the threads. */
enum { LOSS_PIECE = 8192 };

/* Each row's weighted slope and, unless NULL, curvature. A piece of `sums` gets three rows, of the
   values, slopes and curvatures, with a column for each output. */
void expand_loss(Team *team, const Targets *targets, const double *margins, Numbers intercepts,
                 double *slopes, double *curvatures, double *sums);

/* The weighted conjugate at each output's scale times the weighted slopes, in the first row. */
void sum_conjugate(Team *team, const Targets *targets, const double *margins, Numbers intercepts,
                   double *slopes, Numbers scales, double *sums);

/* The logarithms of the softmax of each row's margins plus the intercepts. */
void log_softmax(Team *team, const Targets *targets, const double *margins, Numbers intercepts,
                 double *out);
