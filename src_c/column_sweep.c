#include "column_sweep.h"

#include "shared.h"

INLINE void step_columns_in(Matrix X, const Sweep *sweep, int64_t first, int64_t last) {
    double *slopes = sweep->slopes, *total = slopes + X.columns;
    int shared = sweep->team->threads > 1;
    for (int64_t c = first; c < last; c++) {
        Row column = row_of(X, c);
        double gradient = row_dot(X, column, slopes) - sweep->means[c] * *total;
        double target = sweep->coef[c] - sweep->steps[c] * gradient;
        double reach = sweep->steps[c] * sweep->thresholds[c];
        double after = clip(bounds_of(&sweep->penalty, c), soft(target, reach));
        double change = after - sweep->coef[c];
        if (change != 0) {
            sweep->coef[c] = after;
            FOR_ENTRIES(X, column, ({
                double rise = change * x * number_at(sweep->weights, j);
                if (shared) add(slopes + j, rise, 1);
                else slopes[j] += rise;
            }))
            add(total, change * sweep->means[c], shared);
        }
        if (column.end - column.begin > PIECE_ENTRIES && team_stopped(sweep->team)) return;
    }
}
MATRIX_TASK(step_columns, Sweep)

void sweep_columns(const Sweep *sweep, int64_t group_size) {
    if (!group_size) group_size = rows_for(&sweep->X, PIECE_ENTRIES);
    team_for(sweep->team, step_columns_for(sweep->team), sweep, sweep->X.rows, group_size);
}
