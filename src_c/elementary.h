/* exp and log without calls or branches, so that loops over them vectorise. Good to a few ulp. */
#pragma once

#include <math.h>
#include <string.h>

#include "team.h"

#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33

INLINE uint64_t bits_of(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* By Estrin's scheme, whose chain of dependent operations is far shorter than Horner's. */
INLINE double polynomial(double *terms, int count, double x) {
#pragma GCC unroll 4
    for (int level = 0; level < 4; level++, x *= x, count = (count + 1) / 2)
#pragma GCC unroll 8
        for (int k = 0; k < 16; k += 2)
            if (k < count) terms[k / 2] = k + 1 < count ? terms[k] + x * terms[k + 1] : terms[k];
    return terms[0];
}

/* exp(x) for x <= 709; never less than exp(-700). */
INLINE double bounded_exp(double x) {
    x = x < -700 ? -700 : x;
    double rounded = x * 0x1.71547652b82fep0 + 0x1.8p52; /* its low bits hold round(x / ln 2) */
    double power = rounded - 0x1.8p52, r = x - power * LN2_HIGH - power * LN2_LOW;
    double terms[14], factorial = 1;
#pragma GCC unroll 14
    for (int k = 0; k < 14; factorial *= ++k) terms[k] = 1 / factorial;
    double sum = polynomial(terms, 14, r);
    return sum * from_bits((bits_of(rounded) + 1023) << 52);
}

INLINE double exponential(double x) { return bounded_exp(MIN(x, 709)) * (x > 709 ? INFINITY : 1); }

/* (exp(x) - 1) / x for |x| <= 0.1 */
INLINE double relative_exp(double x) {
    double sum = 0, factorial = 3628800.0;
#pragma GCC unroll 10
    for (int k = 10; k > 0; factorial /= k--) sum = sum * x + 1 / factorial;
    return sum;
}

/* log((1 + t) / (1 - t)) for |t| <= 0.172 */
INLINE double twice_atanh(double t) {
    double terms[] = {2, 2. / 3, 2. / 5, 2. / 7, 2. / 9, 2. / 11, 2. / 13, 2. / 15, 2. / 17, 2. / 19};
    return t * polynomial(terms, 10, t * t);
}

/* log(1 + x) for 0 <= x <= 1 */
INLINE double log_one_plus(double x) {
    double halved = x > 0.4142 ? 1 : 0;
    return halved * (LN2_HIGH + LN2_LOW) + twice_atanh((x - halved) / (x + 2 + halved));
}

/* log(x) for x >= 0; never less than about -709. */
INLINE double logarithm(double x) {
    uint64_t exponent = (bits_of(x) + (bits_of(1.0) - bits_of(0x1.6a09e667f3bcdp-1))) >> 52;
    double mantissa = from_bits(bits_of(x) - ((exponent - 1023) << 52));
    double power = from_bits(bits_of(0x1p52) + exponent) - (0x1p52 + 1023);
    return power * (LN2_HIGH + LN2_LOW) + twice_atanh((mantissa - 1) / (mantissa + 1));
}

INLINE double x_log_x(double x) { return x * logarithm(x); }
