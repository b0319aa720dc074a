/* When groups take their lazy updates; see replicas.h.

   Groups are listed in tiers. Those of tier t are updated every TICK << t rows, so the few that
   move fast are updated often and the many that move slowly seldom. */
#pragma once

#include "team.h"

enum { TICK = 8, TIERS = 16 };

typedef struct {
    int64_t *groups, tier_starts[TIERS + 1];
} Schedule;

/* One replica's count of rows, and what it stood at when each tier was last updated. */
typedef struct {
    int64_t rows, ticks, updated[TIERS];
} Clock;

static inline int tier_of(double period) {
    return 63 - __builtin_clzll((uint64_t)MAX(1, MIN(period / TICK, 1 << (TIERS - 1))));
}

static inline void list_groups(Schedule *schedule, const double *periods, int64_t count) {
    int64_t places[TIERS] = {0};
    for (int64_t b = 0; b < count; b++) places[tier_of(periods[b])]++;
    for (int tier = 0; tier < TIERS; tier++) {
        schedule->tier_starts[tier + 1] = schedule->tier_starts[tier] + places[tier];
        places[tier] = schedule->tier_starts[tier];
    }
    for (int64_t b = 0; b < count; b++) schedule->groups[places[tier_of(periods[b])]++] = b;
}

/* Moves the clock on by these rows, and returns the number of tiers that are due. */
INLINE int tiers_due(Clock *clock, int64_t rows) {
    if ((clock->rows += rows) / TICK == clock->ticks) return 0;
    int tiers = 1 + __builtin_ctzll((uint64_t)++clock->ticks);
    return MIN(tiers, TIERS);
}
