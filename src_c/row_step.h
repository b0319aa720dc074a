/* One row's step on the quadratic model, for one output, a vector of LANES, or coupled ones.

   The iterate is held as delta, its difference from the snapshot. Single precision is enough for
   that, since its rounding shrinks with the step, and each snapshot is worked out in double. */
#pragma once

#include <math.h>

#include "layout.h"

/* A column's rule is these four numbers, each with a value for every lane. Its step is
   delta <- median(u - LOW, ZERO, u - HIGH), where u = shrink delta - STEP correction x. */
enum { STEP, LOW, HIGH, ZERO, RULE };

/* What only some penalties add to the rules, with a value for each column and lane, or else NULL.
   A step ends by clipping delta between its floor and its ceiling. */
typedef struct {
    const float *shrinks, *floors, *ceilings;
} Extras;

typedef float Four __attribute__((vector_size(4 * sizeof(float)), may_alias));
typedef float Several __attribute__((vector_size(LANES * sizeof(float)), may_alias));

#define EACH_LANE(Type, expression)                                                               \
    ({                                                                                            \
        enum { COUNT = sizeof(Type) / sizeof(float) };                                            \
        float out[COUNT] __attribute__((aligned(sizeof(Type))));                                  \
        _Pragma("omp simd") for (int l = 0; l < COUNT; l++) out[l] = expression;                  \
        *(Type *)out;                                                                             \
    })
#define LANE(vector) ((const float *)&vector)[l]

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (int __attribute__((vector_size(16)))){__VA_ARGS__})
#endif

INLINE void transpose_four(Four *rows) {
    Four a = SHUFFLE(rows[0], rows[1], 0, 4, 1, 5), b = SHUFFLE(rows[2], rows[3], 0, 4, 1, 5);
    Four c = SHUFFLE(rows[0], rows[1], 2, 6, 3, 7), d = SHUFFLE(rows[2], rows[3], 2, 6, 3, 7);
    rows[0] = SHUFFLE(a, b, 0, 1, 4, 5), rows[1] = SHUFFLE(a, b, 2, 3, 6, 7);
    rows[2] = SHUFFLE(c, d, 0, 1, 4, 5), rows[3] = SHUFFLE(c, d, 2, 3, 6, 7);
}

#define CLIPPED(Type, vector, floors, ceilings)                                                   \
    ({                                                                                            \
        Type given = vector, least = floors, most = ceilings;                                     \
        EACH_LANE(Type, MAX(LANE(least), MIN(LANE(most), LANE(given))));                          \
    })
#define FOUR_AT(values, j) ((Four){values[j[0]], values[j[1]], values[j[2]], values[j[3]]})

/* A cap on the curvature keeps a long or heavy row from overshooting: it may remove so many times
   its own error, where 2 would not converge. */
#define MOST_REMOVED 1.5f

/* The intercept is the last column. Four entries move as one vector; where the row runs out, its
   last entry stands in, and is given the same value again. */
INLINE void step_row(Matrix X, Row row, float curvature, const Four *rules, Extras extras,
                     float *delta) {
    float margins[2] = {delta[X.columns]}, lengths[2] = {rules[X.columns][STEP] + 1e-30f};
    FOR_TERMS(X, row, (margins[part % 2] += (float)x * delta[j],
                       lengths[part % 2] += (float)x * (float)x * rules[j][STEP]))
    float cap = MOST_REMOVED / (lengths[0] + lengths[1]);
    float correction = (margins[0] + margins[1]) * MIN(curvature, cap);
    delta[X.columns] -= rules[X.columns][STEP] * correction + rules[X.columns][LOW];
    for (int64_t k = row.begin; k < row.end; k += 4) {
        int64_t at[4], j[4];
        UNROLLED for (int e = 0; e < 4; e++)
            at[e] = MIN(k + e, row.end - 1), j[e] = column_at(X, row, at[e]);
        Four rule[RULE] = {rules[j[0]], rules[j[1]], rules[j[2]], rules[j[3]]};
        transpose_four(rule);
        Four u = FOUR_AT(delta, j);
        Four x = {value_at(X, at[0]), value_at(X, at[1]), value_at(X, at[2]), value_at(X, at[3])};
        if (extras.shrinks) u *= FOUR_AT(extras.shrinks, j);
        u -= x * correction * rule[STEP];
        Four above = u - rule[LOW], below = u - rule[HIGH], zero = rule[ZERO];
        u = EACH_LANE(Four, MAX(LANE(above), MIN(LANE(below), LANE(zero))));
        if (extras.floors)
            u = CLIPPED(Four, u, FOUR_AT(extras.floors, j), FOUR_AT(extras.ceilings, j));
        UNROLLED for (int e = 0; e < 4; e++) delta[j[e]] = u[e];
    }
}

INLINE void clip_lanes(Extras extras, int64_t at, Several *delta) {
    const Several *floors = (const Several *)extras.floors;
    if (floors)
        delta[at] = CLIPPED(Several, delta[at], floors[at], ((const Several *)extras.ceilings)[at]);
}

INLINE void step_lanes(Matrix X, Row row, const Several *curvature, const Several *rules,
                       Extras extras, Several *delta) {
    const Several *shrinks = (const Several *)extras.shrinks;
    Several intercept_step = rules[X.columns * RULE + STEP];
    Several margins[2] = {delta[X.columns]}, lengths[2] = {intercept_step + 1e-30f};
    FOR_TERMS(X, row, (margins[part % 2] += (float)x * delta[j],
                       lengths[part % 2] += (float)x * (float)x * rules[j * RULE + STEP]))
    Several cap = MOST_REMOVED / (lengths[0] + lengths[1]);
    Several correction =
        (margins[0] + margins[1]) * EACH_LANE(Several, MIN(LANE(*curvature), LANE(cap)));
    delta[X.columns] -= intercept_step * correction + rules[X.columns * RULE + LOW];
    FOR_ENTRIES(X, row, ({
        const Several *rule = rules + j * RULE;
        Several u = delta[j];
        if (shrinks) u *= shrinks[j];
        u -= (float)x * correction * rule[STEP];
        Several above = u - rule[LOW], below = u - rule[HIGH], zero = rule[ZERO];
        delta[j] = EACH_LANE(Several, MAX(LANE(above), MIN(LANE(below), LANE(zero))));
        clip_lanes(extras, j, delta);
    }))
}

/* Coupled outputs must all be at hand: `packs` vectors of them. Where a column's outputs are one
   group, its rule has the same STEP in each, LOW is the drift, and HIGH is what the prox takes off
   their norm. Such a group has no bounds. */

INLINE float sum_lanes(const Several *vector) {
    const float *x = (const float *)vector;
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
}

/* Replaces the change in a row's margins by its Hessian times that, under the same cap. */
INLINE void curve_row(int64_t packs, int is_softmax, const Several *curvatures,
                      const Several *lengths, Several *margins) {
    Several weighted = {0}, totals = {0}, longest = {0};
    for (int64_t v = 0; is_softmax && v < packs; v++)
        weighted += curvatures[v] * margins[v], totals += curvatures[v];
    float inverse = 1 / (sum_lanes(&totals) + 1e-30f), mean = sum_lanes(&weighted) * inverse;
    for (int64_t v = 0; v < packs; v++) {
        Several own = curvatures[v], bound = 2 * own * (1 - own * (inverse * (float)is_softmax));
        Several length = lengths[v] * EACH_LANE(Several, MIN(LANE(own), LANE(bound)));
        longest = EACH_LANE(Several, MAX(LANE(longest), LANE(length)));
    }
    float most = MOST_REMOVED;
    for (int l = 0; l < LANES; l++) most = MAX(most, longest[l]);
    for (int64_t v = 0; v < packs; v++)
        margins[v] = MOST_REMOVED / most * curvatures[v] * (margins[v] - mean);
}

INLINE void step_coupled(Matrix X, Row row, int64_t packs, int is_softmax, int is_joined,
                         const Several *curvatures, const Several *rules, Extras extras,
                         Several *restrict delta) {
    const Several *shrinks = (const Several *)extras.shrinks;
    Several corrections[packs], lengths[packs], *intercept = delta + X.columns * packs;
    const Several *intercept_steps = rules + (X.columns * RULE + STEP) * packs;
    for (int64_t v = 0; v < packs; v++) {
        Several margin = intercept[v], length = intercept_steps[v];
        FOR_ENTRIES(X, row, (margin += (float)x * delta[j * packs + v],
                                length += (float)(x * x) * rules[(j * RULE + STEP) * packs + v]))
        corrections[v] = margin, lengths[v] = length;
    }
    curve_row(packs, is_softmax, curvatures, lengths, corrections);
    for (int64_t v = 0; v < packs; v++)
        intercept[v] -= intercept_steps[v] * corrections[v] + intercept_steps[LOW * packs + v];
    FOR_ENTRIES(X, row, ({
        const Several *rule = rules + j * RULE * packs, *zeros = rule + ZERO * packs;
        Several *own = delta + j * packs, squares = {0};
        for (int64_t v = 0; v < packs; v++) {
            Several u = own[v], zero = zeros[v];
            if (shrinks) u *= shrinks[j * packs + v];
            u -= (float)x * corrections[v] * rule[STEP * packs + v];
            Several above = u - rule[LOW * packs + v], below = u - rule[HIGH * packs + v];
            if (is_joined) own[v] = above, squares += (above - zero) * (above - zero);
            else own[v] = EACH_LANE(Several, MAX(LANE(above), MIN(LANE(below), LANE(zero))));
            clip_lanes(extras, j * packs + v, delta);
        }
        float share = is_joined ? rule[HIGH * packs][0] / sqrtf(sum_lanes(&squares) + 1e-37f) : 0;
        for (int64_t v = 0; is_joined && v < packs; v++)
            if (share < 1) own[v] -= share * (own[v] - zeros[v]);
            else own[v] = zeros[v];
    }))
}
