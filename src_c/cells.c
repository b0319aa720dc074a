#include "cells.h"

#include <string.h>

enum { BAND = 512 }; /* rows whose cells are found at once: they stay in the cache meanwhile */
enum { ABREAST = 4 }; /* fields in a loop, so that a cell which repeats does not wait for itself */

#define PLACE_AMONG(type)                                                                         \
    for (int64_t i = 0; i < size; i++) {                                                          \
        uint32_t code = ((const type *)axis.codes)[begin + i];                                    \
        cells[i] = (is_first ? 0 : cells[i] * (last + 1)) + MIN(code, last);                      \
    }

INLINE void place_along(Axis axis, int is_first, int64_t begin, int64_t size,
                        uint32_t *restrict cells) {
    uint32_t last = (uint32_t)axis.size;
    if (axis.code_bytes == 1) PLACE_AMONG(uint8_t)
    else if (axis.code_bytes == 2) PLACE_AMONG(uint16_t)
    else PLACE_AMONG(uint32_t)
}

INLINE void find_cells(const Grid *field, int64_t begin, int64_t size, uint32_t *cells) {
    place_along(field->axes[0], 1, begin, size, cells);
    for (int64_t a = 1; a < field->count; a++) place_along(field->axes[a], 0, begin, size, cells);
}

INLINE void add_to(double *restrict to, const double *restrict from, int64_t size) {
#pragma omp simd
    for (int64_t k = 0; k < size; k++) to[k] += from[k];
}

/* Between a field's cells and its columns, from axis a on. Sums run towards the middle of an axis
   on the way to the columns, and outwards on the way back. */
static void run_sums(const Grid *field, int64_t a, int64_t outputs, double *cells, double *columns,
                     int to_columns) {
    Axis axis = field->axes[a];
    int64_t in_cells = outputs, in_columns = outputs;
    for (int64_t b = a + 1; b < field->count; b++)
        in_cells *= field->axes[b].size + 1, in_columns *= field->axes[b].size;
    if (to_columns) {
        for (int64_t j = 1; j < axis.below; j++)
            add_to(cells + j * in_cells, cells + (j - 1) * in_cells, in_cells);
        for (int64_t j = axis.steps - 2; j >= axis.below; j--)
            add_to(cells + j * in_cells, cells + (j + 1) * in_cells, in_cells);
    }
    if (a + 1 == field->count)
        memcpy(to_columns ? columns : cells, to_columns ? cells : columns,
               (size_t)(axis.size * outputs) * sizeof(double));
    for (int64_t j = 0; a + 1 < field->count && j < axis.size; j++)
        run_sums(field, a + 1, outputs, cells + j * in_cells, columns + j * in_columns, to_columns);
    if (!to_columns) {
        for (int64_t j = axis.below - 2; j >= 0; j--)
            add_to(cells + j * in_cells, cells + (j + 1) * in_cells, in_cells);
        for (int64_t j = axis.below + 1; j < axis.steps; j++)
            add_to(cells + j * in_cells, cells + (j - 1) * in_cells, in_cells);
    }
}

static void convert(const Cells *job, int64_t f, int to_columns) {
    const Grid *field = job->fields + f;
    run_sums(field, 0, job->outputs, job->cells + field->first_cell * job->outputs,
             job->by_column + field->first_column * job->outputs, to_columns);
}

/* Runs `statement` with the counts of fields and outputs as constants, where they are usual. */
#define WITH_OUTPUTS(count, statement)                                                            \
    if (job->outputs == count) {                                                                  \
        const int64_t abreast = ABREAST, outputs = count;                                         \
        statement;                                                                                \
    } else
#define SPECIALISED(count, statement)                                                             \
    if (count < ABREAST || job->outputs > 5) {                                                    \
        const int64_t abreast = count, outputs = job->outputs;                                    \
        statement;                                                                                \
    } else WITH_OUTPUTS(1, statement) WITH_OUTPUTS(2, statement) WITH_OUTPUTS(3, statement)       \
        WITH_OUTPUTS(4, statement) WITH_OUTPUTS(5, statement) {}

typedef struct {
    uint32_t cells[ABREAST][BAND];
    double *tables[ABREAST];
} Places;

INLINE void find_places(const Cells *job, int64_t f, int64_t count, int64_t begin, int64_t size,
                        Places *places) {
    for (int64_t g = 0; g < count; g++) {
        find_cells(job->fields + f + g, begin, size, places->cells[g]);
        places->tables[g] = job->cells + job->fields[f + g].first_cell * job->outputs;
    }
}

INLINE void scatter(const Places *places, int64_t abreast, int64_t outputs, int64_t size,
                    const double *u, int64_t stride) {
    for (int64_t i = 0; i < size; i++) {
        double one = u[i * stride]; /* which a store cannot change */
        UNROLLED for (int64_t g = 0; g < abreast; g++)
            add_to(places->tables[g] + places->cells[g][i] * outputs,
                   outputs == 1 ? &one : u + i * stride, outputs);
    }
}

INLINE void gather(const Places *places, int64_t abreast, int64_t outputs, int64_t size,
                   double *restrict out) {
    for (int64_t i = 0; i < size; i++)
        UNROLLED for (int64_t g = 0; g < abreast; g++)
            add_to(out + i * outputs, places->tables[g] + places->cells[g][i] * outputs, outputs);
}

INLINE void histograms(const void *data, int64_t group, UNUSED int64_t end) {
    const Cells *job = data;
    int64_t first = group * ABREAST, count = MIN(ABREAST, job->count - first);
    int64_t stride = job->u.item_stride;
    Places places;
    for (int64_t begin = 0, size; (size = MIN(BAND, job->rows - begin)) > 0; begin += size) {
        const double *u = job->u.each ? job->u.each + begin * stride : &job->u.all;
        find_places(job, first, count, begin, size, &places);
        SPECIALISED(count, scatter(&places, abreast, outputs, size, u, stride))
    }
    for (int64_t f = first; f < first + count; f++) convert(job, f, 1);
}
VECTORIZED(histograms)

void correlate_cells(Team *team, const Cells *job) {
    team_for(team, histograms_for(team), job, (job->count + ABREAST - 1) / ABREAST, 1);
}

static void fill_tables(const void *job, int64_t f, UNUSED int64_t end) { convert(job, f, 0); }

INLINE void look_up(const void *data, int64_t start, int64_t end) {
    const Cells *job = data;
    Places places;
    memset(job->by_row + start * job->outputs, 0,
           (size_t)((end - start) * job->outputs) * sizeof(double));
    for (int64_t f = 0, count; (count = MIN(ABREAST, job->count - f)) > 0; f += count)
        for (int64_t begin = start, size; (size = MIN(BAND, end - begin)) > 0; begin += size) {
            double *out = job->by_row + begin * job->outputs;
            find_places(job, f, count, begin, size, &places);
            SPECIALISED(count, gather(&places, abreast, outputs, size, out))
        }
}
VECTORIZED(look_up)

void multiply_cells(Team *team, const Cells *job) {
    team_for(team, fill_tables, job, job->count, 1);
    team_for(team, look_up_for(team), job, job->rows, 4 * BAND);
}

INLINE void list_band(const void *data, int64_t begin, int64_t end) {
    const Listing job = *(const Listing *)data;
    const Matrix out = job.out;
    uint32_t cells[BAND];
    int64_t next[BAND], ends[BAND], size = end - begin, bytes = index_bytes(out.index_type);
    for (int64_t i = 0; i < size; i++)
        next[i] = bytes * row_start(out, begin + i), ends[i] = bytes * row_start(out, begin + i + 1);
    for (int64_t f = 0; f < job.cells->count; f++) {
        const int64_t *starts = job.starts + job.cells->fields[f].first_cell;
        find_cells(job.cells->fields + f, begin, size, cells);
        for (int64_t i = 0; !job.lists && i < size; i++)
            next[i] += starts[cells[i] + 1] - starts[cells[i]];
        for (int64_t i = 0; job.lists && i < size; i++) {
            int64_t length = bytes * (starts[cells[i] + 1] - starts[cells[i]]);
            const char *from = (const char *)job.lists + bytes * starts[cells[i]];
            /* Most lists are short, and their lengths cannot be predicted. */
            if (length <= RUN && next[i] + RUN <= ends[i])
                memcpy((char *)out.indices + next[i], from, RUN);
            else if (length) memcpy((char *)out.indices + next[i], from, (size_t)length);
            next[i] += length;
        }
    }
    for (int64_t i = 0; !job.lists && i < size; i++)
        store_index(out.indptr, out.indptr_type, begin + i + 1, next[i]);
}
UP_TO_AVX2(list_band)

void list_cells(Team *team, const Listing *job) {
    team_for(team, list_band_for(team), job, job->out.rows, BAND);
}

/* A binary search without branches, of many rows at once, so that no load waits for another. */
static void bin_band(const void *data, int64_t begin, int64_t end) {
    const Binning job = *(const Binning *)data;
    const double *numbers = job.numbers + begin;
    int32_t bins[BAND] = {0};
    for (int32_t half = 128; half; half /= 2)
        for (int64_t i = 0; i < end - begin; i++)
            bins[i] += half * !(numbers[i] < job.cuts[bins[i] + half - 1]);
    for (int64_t i = 0; i < end - begin; i++) job.out[begin + i] = job.codes[bins[i]];
}

void find_bins(Team *team, const Binning *job, int64_t rows) {
    team_for(team, bin_band, job, rows, BAND);
}
