/* Sums over rows of the losses in loss_terms.h. */
#pragma once

#include "loss_terms.h"
#include "products.h"

#define LOSS_CODE(name, unused) LOSS_##name,
enum { EACH_LOSS(LOSS_CODE, ) };

#define LOSS_NAME(name, unused) #name " "
#define LOSS_NAMES EACH_LOSS(LOSS_NAME, )

/* Compiles `statement` once for each loss, with `loss` as a constant. */
#define LOSS_CASE(name, statement) case LOSS_##name: loss = LOSS_##name; statement; break;
#define FOR_LOSS(statement) switch (loss) { EACH_LOSS(LOSS_CASE, statement) }

#define LOSS_RESULT(name, call) loss == LOSS_##name ? name##call:

INLINE Taylor first_stage(int loss, double parameter, double y, double z) {
    return EACH_LOSS(LOSS_RESULT, _at(parameter, y, z))(Taylor){NAN, NAN, NAN};
}

INLINE Taylor second_stage(int loss, Taylor first, double y, double z) {
    return EACH_LOSS(LOSS_RESULT, _from(first, y, z)) first;
}

INLINE double conjugate_at(int loss, double parameter, double y, double slope, double z) {
    return EACH_LOSS(LOSS_RESULT, _conjugate(parameter, y, slope, z)) NAN;
}

typedef struct {
    int loss;
    double parameter;
    int64_t rows, outputs;
    /* Unless `uses` is NULL, it has a byte for each row of one output after another, and a weight
       is multiplied by that and by the output's scale. */
    Numbers y, weights, scales;
    const uint8_t *uses;
} Targets;

/* Sums come back for each LOSS_PIECE rows, so that they don't depend on the threads. */
enum { LOSS_PIECE = 8192 };

/* The loss at the margins plus each output's intercept. Its slope is followed to first order
   through a further step of the intercept, and then scaled. */
typedef struct {
    Team team;
    Targets targets;
    const double *margins;
    Numbers intercepts, steps, scales;
    double *slopes, *curvatures; /* weighted; each is written unless it is NULL */
    int skips_values;
    double *sums; /* for each piece, of each output's values, slopes and curvatures */
    int is_conjugate; /* `slopes` are given, and the values are the conjugate's at them, scaled */
} LossPass;

void sum_loss(LossPass *pass);

/* The same as the Factors of a pass over a matrix: a row's slopes, and then its curvatures. */
void loss_factors(const void *pass, Row rows, int64_t piece, double *out, int64_t stride);

/* Writes to `slopes` the logarithms of the softmax of each row's margins plus the intercepts. */
void log_softmax(LossPass *pass);
