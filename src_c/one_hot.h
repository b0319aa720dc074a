/* From the codes of a table's columns to the rows of a one-hot matrix. */
#pragma once

#include "layout.h"

/* A column of codes, of which -1 is the missing level. */
typedef struct {
    const int32_t *codes;
    const uint64_t *terms; /* for each code, from -1 on */
} Factor;

/* A row's key is the sum of its factors' terms, or UNSEEN if any term is. */
#define UNSEEN UINT64_MAX

typedef struct {
    const Factor *factors;
    int64_t factor_count;
    const double *numbers; /* in place of factors: a value in column `first`, or NaN */
    const int64_t *keys;   /* sorted: those that have a column, from `first` on */
    int64_t key_count, first;
    int64_t other; /* the column of any other key or of a NaN; -1 if there is none */
} Field;

/* Adds up how many rows have each key, if `is_count`, and otherwise writes each row's key.
   Counting needs a team of one. */
void find_keys(Team *team, const Field *field, int64_t rows, int is_count, int64_t *out);

/* Fills `out`, which has room for every field in every row. With `hash_bits`, a key's column is
   its hash, and rows are left unsorted. Returns -1 if memory ran out. */
int fill_rows(Team *team, const Field *fields, int64_t count, int hash_bits, Matrix *out);

/* The finaliser of SplitMix64 (Steele, Lea and Flood, 2014). Saved models depend on it. */
static inline int64_t hashed_column(uint64_t key, int bits) {
    key = (key ^ key >> 30) * 0xbf58476d1ce4e5b9u;
    key = (key ^ key >> 27) * 0x94d049bb133111ebu;
    return (int64_t)((key ^ key >> 31) >> (64 - bits));
}
