/* The step of row_step.h for coupled outputs, which must all be at hand: `packs` vectors of them.

   Where a column's outputs are one group, its rule has the same STEP in each, LOW is the drift,
   and HIGH is what the prox takes off their norm. */
#pragma once

#include <math.h>

#include "row_step.h"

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
                         const Several *curvatures, const Several *rules, const Several *shrinks,
                         Several *restrict delta) {
    Several corrections[packs], lengths[packs], *intercept = delta + X.columns * packs;
    const Several *intercept_steps = rules + (X.columns * RULE + STEP) * packs;
    for (int64_t v = 0; v < packs; v++) {
        Several margin = intercept[v], length = intercept_steps[v];
        FOR_ENTRIES(X, row, (margin += (float)x * delta[j * packs + v],
                                length += (float)(x * x) * rules[(j * RULE + STEP) * packs + v]))
        corrections[v] = margin, lengths[v] = length;
    }
    curve_row(packs, is_softmax, curvatures, lengths, corrections);
    for (int64_t v = 0; v < packs; v++) intercept[v] -= intercept_steps[v] * corrections[v];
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
        }
        float share = is_joined ? rule[HIGH * packs][0] / sqrtf(sum_lanes(&squares) + 1e-37f) : 0;
        for (int64_t v = 0; is_joined && v < packs; v++)
            if (share < 1) own[v] -= share * (own[v] - zeros[v]);
            else own[v] = zeros[v];
    }))
}
