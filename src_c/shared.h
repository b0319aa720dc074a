/* Numbers that several threads write, without locks. */
#pragma once

#include "team.h"

INLINE double load_shared(const double *place) {
    double value;
    __atomic_load(place, &value, __ATOMIC_RELAXED);
    return value;
}

INLINE void store_shared(double *place, double value) {
    __atomic_store(place, &value, __ATOMIC_RELAXED);
}

INLINE int swap_shared(double *place, double *expected, double value) {
    return __atomic_compare_exchange(place, expected, &value, 1, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

INLINE void add(double *place, double change, int shared) {
    double old = load_shared(place);
    if (!shared) store_shared(place, old + change);
    else while (!swap_shared(place, &old, old + change)) {}
}
