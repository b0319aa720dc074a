/* Decimal text to the nearest double, in any locale. The text must end with a line end. */
#pragma once

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "team.h"

enum {
    WORD_DIGITS = 19,      /* so many digits always fit in 64 bits */
    DECISIVE_DIGITS = 768, /* no midpoint between two doubles has more */
    LEAST_POWER = -326,    /* beyond these powers of ten, no 19 digits make a normal double */
    MOST_POWER = 308,
};

/* A power of ten lies in [bits, bits + 1) * 2^exponent, and the top bit of `bits` is set. */
typedef struct {
    uint64_t bits;
    int exponent;
} Power;

static Power powers_of_ten[MOST_POWER - LEAST_POWER + 1];

/* The top 64 bits of a long integer, given in 32-bit limbs from the lowest. */
static Power leading_bits(const uint32_t *limbs, int count) {
    int top = count - 1;
    while (!limbs[top]) top--;
    int zeros = __builtin_clz(limbs[top]);
    uint64_t bits = ((uint64_t)limbs[top] << 32 | limbs[top - 1]) << zeros;
    return (Power){bits | (uint64_t)limbs[top - 2] >> (32 - zeros), 32 * (top - 1) - zeros};
}

/* Multiplies and divides 2^ONE by ten, again and again, in long integers. */
__attribute__((constructor)) static void tabulate_powers_of_ten(void) {
    enum { LIMBS = 80, ONE = 1280 };
    uint32_t rising[LIMBS] = {[ONE / 32] = 1}, falling[LIMBS] = {[ONE / 32] = 1};
    for (int power = 0; power <= MOST_POWER; power++) {
        powers_of_ten[power - LEAST_POWER] = leading_bits(rising, LIMBS);
        uint64_t carry = 0;
        for (int i = 0; i < LIMBS; i++, carry >>= 32)
            rising[i] = (uint32_t)(carry += 10 * (uint64_t)rising[i]);
    }
    for (int power = -1; power >= LEAST_POWER; power--) {
        uint64_t rest = 0;
        for (int i = LIMBS - 1; i >= 0; i--, rest %= 10)
            falling[i] = (uint32_t)((rest = rest << 32 | falling[i]) / 10);
        powers_of_ten[power - LEAST_POWER] = leading_bits(falling, LIMBS);
    }
    for (int i = 0; i <= MOST_POWER - LEAST_POWER; i++) powers_of_ten[i].exponent -= ONE;
}

INLINE int is_digit(char c) { return (unsigned char)(c - '0') < 10; }

/* Appends the digits at `p` to *number, eight at a time and modulo 2^64. Returns their end. */
INLINE const char *read_digits(const char *p, const char *end, uint64_t *number) {
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    static const uint32_t scale[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};
    while (end - p >= 8) {
        uint64_t word;
        memcpy(&word, p, 8);
        word ^= 0x3030303030303030;
        uint64_t not_digits = (word | (word + 0x7676767676767676)) & 0x8080808080808080;
        int count = not_digits ? __builtin_ctzll(not_digits) / 8 : 8;
        if (count == 0) return p;
        word <<= 64 - 8 * count;
        word = (word * (1 + (10 << 8)) >> 8) & 0x00ff00ff00ff00ff;    /* pairs */
        word = (word * (1 + (100 << 16)) >> 16) & 0x0000ffff0000ffff; /* fours */
        *number = *number * scale[count] + (word * (1 + (10000ull << 32)) >> 32);
        if (not_digits) return p + count;
        p += 8;
    }
#else
    (void)end;
#endif
    for (; is_digit(*p); p++) *number = *number * 10 + (uint64_t)(*p - '0');
    return p;
}

/* As read_digits, but a number of 10^15 or more may come out as any other such number. */
static inline const char *read_capped(const char *p, uint64_t *number) {
    for (*number = 0; is_digit(*p); p++)
        if (*number < 1000000000000000) *number = *number * 10 + (uint64_t)(*p - '0');
    return p;
}

/* Rounds digits * 10^power by one wide product, as in the Eisel-Lemire method. The product's top
 * word falls short of the truth by less than `slack`. Returns 0 if that leaves the answer open. */
INLINE int round_quickly(uint64_t digits, int64_t power, uint64_t slack, double *value) {
    if (power < LEAST_POWER || power > MOST_POWER) return 0;
    Power ten = powers_of_ten[power - LEAST_POWER];
    int zeros = __builtin_clzll(digits);
    uint64_t top = (uint64_t)((unsigned __int128)(digits << zeros) * ten.bits >> 64);
    int spare = 10 + (int)(top >> 63); /* bits below the 53 that are kept */
    uint64_t half = 1ull << (spare - 1), rest = top & (2 * half - 1);
    int biased = ten.exponent - zeros + 64 + spare + 52 + 1023;
    if (half - rest <= slack || biased < 1 || biased > 2046) return 0;
    /* The leading bit, and any carry from rounding up, add to the exponent. */
    uint64_t bits = ((uint64_t)(biased - 1) << 52) + (top >> spare) + (rest > half);
    memcpy(value, &bits, 8);
    return 1;
}

/* The digits of [p, end), its point ignored, times 10^power: for long numbers and near ties. */
static double round_carefully(const char *p, const char *end, int64_t power) {
    char text[DECISIVE_DIGITS + 32];
    int count = 0, inexact = 0;
    uint64_t digits = 0;
    for (; p < end; p++) {
        if (*p == '.' || (*p == '0' && count == 0)) continue;
        if (count < WORD_DIGITS) digits = digits * 10 + (uint64_t)(*p - '0');
        if (count < DECISIVE_DIGITS) text[count++] = *p;
        else power++, inexact |= *p != '0';
    }
    if (count == 0) return 0;
    double value; /* 19 digits fill 60 bits or more, so those cut off add under 2^4 to the slack */
    if (round_quickly(digits, power + MAX(count - WORD_DIGITS, 0), 2 + 16, &value)) return value;
    if (inexact) text[count++] = '1', power--;
    /* Without a decimal point, the locale has no say. */
    snprintf(text + count, sizeof text - (size_t)count, "e%lld", (long long)power);
    return strtod(text, NULL);
}

/* Reads a number such as -1, .5 or 2.5E-3. Returns its end, or NULL if `p` starts none. */
INLINE const char *read_number(const char *p, const char *end, double *value) {
    if (is_digit(p[0]) && p[1] <= ' ') { /* most values of one-hot data */
        *value = p[0] - '0';
        return p + 1;
    }
    int negative = *p == '-';
    p += negative | (*p == '+');

    const char *first = p;
    uint64_t digits = 0;
    for (; is_digit(*p); p++) digits = digits * 10 + (uint64_t)(*p - '0');
    int64_t count = p - first, power = 0;
    if (*p == '.') {
        const char *fraction = p + 1;
        p = read_digits(fraction, end, &digits);
        power = fraction - p;
        count -= power;
    }
    if (count == 0) return NULL;
    const char *last = p;
    if (count > WORD_DIGITS)
        for (const char *q = first; q < last && (*q == '0' || *q == '.'); q++) count -= *q == '0';

    if (*p == 'e' || *p == 'E') {
        int down = *++p == '-';
        p += down | (*p == '+');
        if (!is_digit(*p)) return NULL;
        uint64_t exponent;
        p = read_capped(p, &exponent);
        power += down ? -(int64_t)exponent : (int64_t)exponent;
    }

    double size = 0;
    if (count > WORD_DIGITS || (digits && !round_quickly(digits, power, 2, &size)))
        size = round_carefully(first, last, power);
    *value = copysign(size, -negative); /* signs are random, so no branch */
    return p;
}
