/* The gradient and prox steps that groups owe for the rows gone by; see replicas.h.

   Groups are listed in tiers. Those of tier t are settled every TICK << t rows, so the few that
   move fast are settled often and the many that move slowly seldom. */
#pragma once

#include "penalties.h"
#include "turn.h"

enum { TICK = 8, TIERS = 16 };

typedef struct {
    const Penalty *penalty;
    const double *gradient;
    int64_t *groups, tier_starts[TIERS + 1];
} Schedule;

/* One replica's count of rows, and what it stood at when each tier was last settled. */
typedef struct {
    int64_t rows, ticks, settled[TIERS];
} Clock;

static inline int tier_of(double period) {
    return 63 - __builtin_clzll((uint64_t)MAX(1, MIN(period / TICK, 1 << (TIERS - 1))));
}

static inline void list_groups(Schedule *schedule, const double *periods) {
    int64_t places[TIERS] = {0}, count = schedule->penalty->blocks;
    for (int64_t b = 0; b < count; b++) places[tier_of(periods[b])]++;
    for (int tier = 0; tier < TIERS; tier++) {
        schedule->tier_starts[tier + 1] = schedule->tier_starts[tier] + places[tier];
        places[tier] = schedule->tier_starts[tier];
    }
    for (int64_t b = 0; b < count; b++) schedule->groups[places[tier_of(periods[b])]++] = b;
}

/* `scratch` holds three times the group. */
INLINE void settle_group(const Schedule *schedule, int64_t b, double rows, Slot *slots,
                         double *scratch) {
    Row block = block_of(schedule->penalty, b);
    int64_t size = block.end - block.begin;
    double *metric = scratch, *pull = metric + size, *coef = pull + size;
    for (int64_t l = 0, j = block.begin; l < size; l++, j++) {
        coef[l] = slots[j].coef, metric[l] = slots[j].step > 0 ? 1 / (rows * slots[j].step) : 0;
        pull[l] = metric[l] * coef[l] - schedule->gradient[j];
    }
    minimise_block(schedule->penalty, b, metric, pull, coef, size);
    for (int64_t l = 0; l < size; l++) slots[block.begin + l].coef = coef[l];
}

static inline void settle(const Schedule *schedule, int tiers, Clock *clock, Slot *slots,
                          double *scratch) {
    for (int tier = 0; tier < tiers; clock->settled[tier++] = clock->rows) {
        double rows = (double)(clock->rows - clock->settled[tier]);
        for (int64_t k = schedule->tier_starts[tier]; rows && k < schedule->tier_starts[tier + 1]; k++)
            settle_group(schedule, schedule->groups[k], rows, slots, scratch);
    }
}

/* Moves the clock on by these rows, and returns the number of tiers that are due. */
INLINE int tiers_due(Clock *clock, int64_t rows) {
    if ((clock->rows += rows) / TICK == clock->ticks) return 0;
    int tiers = 1 + __builtin_ctzll((uint64_t)++clock->ticks);
    return MIN(tiers, TIERS);
}
