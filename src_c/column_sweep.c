#include "column_sweep.h"

typedef struct {
    Matrix X;
    const Sweep *sweep;
    Team *team;
} Job;

INLINE void add(double *place, double change, int shared) {
    if (shared) {
#pragma omp atomic
        *place += change;
    } else *place += change;
}

INLINE void step_columns_in(Matrix X, const Job *job, int64_t first, int64_t last) {
    const Sweep *sweep = job->sweep;
    double *slopes = sweep->slopes, *total = slopes + X.columns;
    int shared = job->team->threads > 1;
    for (int64_t c = first; c < last; c++) {
        Row column = row_of(X, c);
        double gradient = row_dot(X, column, slopes) - sweep->means[c] * *total;
        double target = sweep->coef[c] - sweep->steps[c] * gradient;
        double reach = sweep->steps[c] * sweep->thresholds[c];
        double after = MAX(target - reach, sweep->positive ? 0 : MIN(target + reach, 0));
        double change = after - sweep->coef[c];
        if (change != 0) {
            sweep->coef[c] = after;
            FOR_ENTRIES(X, column,
                        add(slopes + j, change * x * number_at(sweep->weights, j), shared))
            add(total, change * sweep->means[c], shared);
        }
        if (column.end - column.begin > PIECE_ENTRIES && team_stopped(job->team)) return;
    }
}
MATRIX_TASK(step_columns, Job)

void sweep_columns(Team *team, const Sweep *sweep, int64_t group_size) {
    Job job = {sweep->X, sweep, team};
    if (!group_size) group_size = rows_for(&job.X, PIECE_ENTRIES);
    team_for(team, step_columns_for(team), &job, job.X.rows, group_size);
}
