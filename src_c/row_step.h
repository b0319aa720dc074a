/* One row's step on the quadratic model, for one output or for LANES of them as one vector.

   The iterate is held as delta, its difference from the snapshot. Single precision is enough for
   that, since its rounding shrinks with the step, and each snapshot is worked out in double. */
#pragma once

#include "layout.h"

/* A column's rule is these four numbers, each with a value for every lane. Its step is
   delta <- median(u - LOW, ZERO, u - HIGH), where u = shrink delta - STEP correction x. */
enum { STEP, LOW, HIGH, ZERO, RULE };

typedef float One;
typedef float Several __attribute__((vector_size(LANES * sizeof(float)), may_alias));

#define EACH_LANE(Type, expression)                                                               \
    ({                                                                                            \
        enum { COUNT = sizeof(Type) / sizeof(float) };                                            \
        float out[COUNT] __attribute__((aligned(sizeof(Type))));                                  \
        _Pragma("omp simd") for (int l = 0; l < COUNT; l++) out[l] = expression;                  \
        *(Type *)out;                                                                             \
    })
#define LANE(vector) ((const float *)&vector)[l]

/* The intercept is the last column. A cap on the curvature keeps a long or heavy row from
   overshooting: it may remove 1.5 times its own error, where 2 would not converge. */
#define DEFINE_ROW_STEP(Type)                                                                     \
    INLINE void step_##Type(Matrix X, Row row, const Type *curvature, const Type *rules,          \
                            const Type *shrinks, Type *delta) {                                   \
        Type intercept_step = rules[X.columns * RULE + STEP];                                     \
        Type margins[2] = {0}, lengths[2] = {intercept_step + 1e-30f};                            \
        FOR_ENTRIES(X, row, 1, (margins[part % 2] += (float)x * delta[j],                         \
                                lengths[part % 2] += (float)x * (float)x * rules[j * RULE + STEP])) \
        Type cap = 1.5f / (lengths[0] + lengths[1]);                                              \
        Type correction = (margins[0] + margins[1] + delta[X.columns]) *                          \
                          EACH_LANE(Type, MIN(LANE(*curvature), LANE(cap)));                      \
        delta[X.columns] -= intercept_step * correction;                                          \
        FOR_ENTRIES(X, row, 0, ({                                                                 \
            const Type *rule = rules + j * RULE;                                                  \
            Type u = delta[j];                                                                    \
            if (shrinks) u *= shrinks[j];                                                         \
            u -= (float)x * correction * rule[STEP];                                              \
            Type above = u - rule[LOW], below = u - rule[HIGH], zero = rule[ZERO];                \
            delta[j] = EACH_LANE(Type, MAX(LANE(above), MIN(LANE(below), LANE(zero))));           \
        }))                                                                                       \
    }
DEFINE_ROW_STEP(One)
DEFINE_ROW_STEP(Several)
