/* Each loss for one row: its expansion at a prediction z of a target y, and its convex conjugate
   in z at a slope u. The latter may be an upper bound, and is told a z whose slope is near u.
   Branches are written as selections, so that loops over rows vectorise. An expansion may leave
   a part of its work to a second stage, since short loops keep more rows under way at once. */
#pragma once

#include "elementary.h"

#define EACH_LOSS(DO, statement)                                                                  \
    DO(squared, statement) DO(logistic, statement) DO(huber, statement) DO(tweedie, statement)    \
    DO(multinomial, statement)

typedef struct {
    double value, slope, curvature;
} Taylor;

#define EXPANSION(name) INLINE Taylor name##_at(UNUSED double parameter, double y, double z)
#define SECOND_STAGE(name) INLINE Taylor name##_from(Taylor first, UNUSED double y, UNUSED double z)
#define CONJUGATE(name)                                                                           \
    INLINE double name##_conjugate(UNUSED double parameter, double y, double u, UNUSED double z)

#define ROUNDING 1e-14 /* by which a slope may lie outside its domain */

/* x log(x), with its domain */
INLINE double negative_entropy(double x) { return x < -ROUNDING ? INFINITY : x_log_x(MAX(x, 0)); }

EXPANSION(squared) { return (Taylor){(z - y) * (z - y) / 2, z - y, 1}; }
SECOND_STAGE(squared) { return first; }
CONJUGATE(squared) { return u * (y + u / 2); }

EXPANSION(logistic) { return (Taylor){bounded_exp(-fabs(y * z)), 0, 0}; }
SECOND_STAGE(logistic) {
    double margin = y * z, odds = first.value;
    double likely = 1 / (1 + odds), unlikely = odds * likely;
    return (Taylor){log_one_plus(odds) - (margin < 0 ? margin : 0),
                    -y * (margin < 0 ? likely : unlikely), likely * unlikely};
}
CONJUGATE(logistic) { return negative_entropy(-y * u) + negative_entropy(1 + y * u); }

/* The parameter is delta. A clipped row keeps a trace of curvature, since sums of it divide. */
EXPANSION(huber) {
    double residual = z - y, slope = MAX(-parameter, MIN(residual, parameter));
    return (Taylor){slope * (residual - slope / 2), slope, slope == residual ? 1 : 1e-12};
}
SECOND_STAGE(huber) { return first; }
CONJUGATE(huber) { return fabs(u) > parameter * (1 + ROUNDING) ? INFINITY : u * (y + u / 2); }

/* The parameter is the power, from 1 (Poisson) to 2 (Gamma). With a = 2 - power and c = power - 1,
   the loss is (exp(a z) - y^a) / a - (y^a - y exp(-c z)) / c. Each term is taken as a series in
   z - log(y) where it would cancel, which includes all of it at the two ends of the powers. */
typedef struct {
    double rising, falling; /* exp(a z) and y exp(-c z) */
    Taylor loss;
} Tweedie;

INLINE Tweedie tweedie_terms(double power, double y, double z) {
    double a = 2 - power, c = power - 1, log_y = logarithm(y), r = z - log_y;
    double is_positive = y > 0, level = is_positive * bounded_exp(a * log_y);
    double rising = exponential(a * z);
    double falling = is_positive * exponential(is_positive * (log_y - c * z));
    double first_series = level * r * relative_exp(a * r), first = (rising - level) * (1 / a);
    double second_series = level * r * relative_exp(-c * r), second = (level - falling) * (1 / c);
    first = fabs(a * r) < 0.1 * is_positive ? first_series : first;
    second = fabs(c * r) < 0.1 ? second_series : second;
    Taylor loss = {first - second, a * first + c * second, a * rising + c * falling};
    return (Tweedie){rising, falling, loss};
}
EXPANSION(tweedie) { return tweedie_terms(parameter, y, z).loss; }
SECOND_STAGE(tweedie) { return first; }

/* (q log(q) - q + 1) / k for q = 1 + k step, also as k goes to 0. */
INLINE double divergence(double k, double step) {
    double x = k * step, q = 1 + x;
    double series = x * step * (0.5 - x * (1.0 / 6 - x * (1.0 / 12 - x / 20)));
    return fabs(x) < 1e-3 ? series : (negative_entropy(q) - (q - 1)) * (1 / k);
}

/* The conjugate has no closed form, but those of the two terms have, and any split of u between
   them bounds it from above. A Newton step from z gives the split: exact at powers 1 and 2. */
CONJUGATE(tweedie) {
    Tweedie at = tweedie_terms(parameter, y, z);
    double step = (u - at.loss.slope) / at.loss.curvature;
    double second = y > 0 ? at.falling * divergence(parameter - 1, -step) : 0;
    return u * z - at.loss.value + at.rising * divergence(2 - parameter, step) + second;
}

/* One class of a row: y is 1 or 0, and z is its log probability. Since the classes are coupled,
   the curvature is the probability p, from which the row's Hessian is diag(p) - p p'. */
EXPANSION(multinomial) { return (Taylor){-y * z, bounded_exp(z) - y, bounded_exp(z)}; }
SECOND_STAGE(multinomial) { return first; }
CONJUGATE(multinomial) { return negative_entropy(y + u); }
