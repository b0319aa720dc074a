#include "one_hot.h"

#include <stdlib.h>

enum { BAND = 256 }; /* rows that go field by field: their entries stay in the cache meanwhile */

/* From a key to its column, by open addressing. Keys that lie close are their own hashes. */
typedef struct {
    struct {
        uint64_t key;
        int64_t column;
    } *slots;
    uint64_t multiplier, mask;
    int shift;
} Index;

typedef struct {
    const Field *fields;
    Index *indexes;
    int64_t count, *found;
    int hash_bits, is_count, *has_gaps;
    Matrix out;
} Job;

INLINE void keys_of(const Field *field, int64_t begin, int64_t size, uint64_t *keys) {
    for (int64_t f = 0; f < field->factor_count; f++) {
        const int32_t *codes = field->factors[f].codes + begin;
        const uint64_t *terms = field->factors[f].terms + 1;
        for (int64_t i = 0; !f && i < size; i++) keys[i] = terms[codes[i]];
        for (int64_t i = 0; f && i < size; i++) {
            uint64_t term = terms[codes[i]];
            keys[i] = (keys[i] + term) | -(uint64_t)((keys[i] == UNSEEN) | (term == UNSEEN));
        }
    }
}

static void tally(const void *data, int64_t begin, int64_t end) {
    const Job *job = data;
    uint64_t keys[BAND];
    for (int64_t size; (size = MIN(BAND, end - begin)) > 0; begin += size) {
        keys_of(job->fields, begin, size, job->is_count ? keys : (uint64_t *)job->found + begin);
        for (int64_t i = 0; job->is_count && i < size; i++)
            if (keys[i] != UNSEEN) job->found[keys[i]]++;
    }
}

void find_keys(Team *team, const Field *field, int64_t rows, int is_count, int64_t *out) {
    Job job = {field, .found = out, .is_count = is_count};
    team_for(team, tally, &job, rows, PIECE_ENTRIES);
}

INLINE uint64_t slot_of(Index index, uint64_t key) {
    uint64_t slot = (key * index.multiplier >> index.shift) & index.mask;
    while (index.slots[slot].key != key && index.slots[slot].key != UNSEEN)
        slot = (slot + 1) & index.mask;
    return slot;
}

INLINE int64_t end_of_keys(const Field *field) {
    return field->key_count ? field->keys[field->key_count - 1] + 1 : 0;
}

static void build_index(const void *data, int64_t f, UNUSED int64_t end) {
    const Job *job = data;
    const Field *field = job->fields + f;
    int64_t count = field->key_count, span = end_of_keys(field) + 1;
    int is_close = span <= 4 * count + 4096, bits = 1;
    while ((int64_t)1 << bits < (is_close ? span : 2 * count)) bits++;
    Index index = {NULL, is_close ? 1 : 0x9e3779b97f4a7c15u, ((uint64_t)1 << bits) - 1,
                   is_close ? 0 : 64 - bits};
    if (!(index.slots = malloc(sizeof *index.slots << bits))) return;
    for (uint64_t slot = 0; slot <= index.mask; slot++)
        index.slots[slot].key = UNSEEN, index.slots[slot].column = field->other;
    for (int64_t k = 0; k < count; k++) {
        uint64_t key = (uint64_t)field->keys[k], slot = slot_of(index, key);
        index.slots[slot].key = key, index.slots[slot].column = field->first + k;
    }
    job->indexes[f] = index;
}

INLINE void fill_band(const Job *job, int type, int64_t begin, int64_t size) {
    int64_t count = job->count, gaps = 0;
    Matrix out = job->out;
    for (int64_t k = begin * count; k < (begin + size) * count; k++)
        store_value(out.values, out.value_type, k, 1);
    for (int64_t f = 0; f < count; f++) {
        const Field field = job->fields[f];
        const Index index = job->indexes[f];
        uint64_t keys[BAND], end = (uint64_t)end_of_keys(&field);
        keys_of(&field, begin, size, keys);
        for (int64_t i = 0; i < size; i++) {
            int64_t column;
            if (field.numbers) {
                double x = field.numbers[begin + i];
                column = x != x ? field.other : x != 0 ? field.first : -1;
                store_value(out.values, out.value_type, (begin + i) * count + f, x != x ? 1 : x);
            } else if (job->hash_bits) column = hashed_column(keys[i], job->hash_bits);
            else if (keys[i] >= end) column = field.other;
            else column = index.slots[slot_of(index, keys[i])].column;
            store_index(job->out.indices, type, (begin + i) * count + f, column);
            gaps |= column;
        }
    }
    for (int64_t i = begin + 1; i <= begin + size; i++)
        store_index(job->out.indptr, type, i, i * count);
    if (gaps < 0) __atomic_store_n(job->has_gaps, 1, __ATOMIC_RELAXED);
}

static void fill(const void *data, int64_t begin, int64_t end) {
    const Job job = *(const Job *)data;
    for (; begin < end; begin += BAND)
        if (job.out.index_type == INT32) fill_band(&job, INT32, begin, MIN(BAND, end - begin));
        else fill_band(&job, INT64, begin, MIN(BAND, end - begin));
}

/* Moves the entries that have a column together. */
static void close_gaps(Matrix out, int64_t count) {
    for (int64_t i = 0, kept = 0; i < out.rows; i++) {
        for (int64_t k = i * count; k < (i + 1) * count; k++) {
            int64_t column = load_index(out.indices, out.index_type, k);
            store_index(out.indices, out.index_type, kept, column);
            store_value(out.values, out.value_type, kept, value_at(out, k));
            kept += column >= 0;
        }
        store_index(out.indptr, out.indptr_type, i + 1, kept);
    }
}

int fill_rows(Team *team, const Field *fields, int64_t count, int hash_bits, Matrix *out) {
    int has_gaps = 0, failed = 0;
    Job job = {fields, calloc((size_t)count + 1, sizeof(Index)), count, .hash_bits = hash_bits,
               .has_gaps = &has_gaps, .out = *out};
    if (!job.indexes) return -1;
    team_for(team, build_index, &job, count, 1);
    for (int64_t f = 0; f < count; f++) failed |= !job.indexes[f].slots;
    store_index(out->indptr, out->indptr_type, 0, 0);
    if (!failed) team_for(team, fill, &job, out->rows, 16 * BAND);
    if (has_gaps && !team->stopped) close_gaps(*out, count);
    for (int64_t f = 0; f < count; f++) free(job.indexes[f].slots);
    return free(job.indexes), -failed;
}
