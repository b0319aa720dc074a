/* A matrix stored by rows, read in place whatever its index and value types. */
#pragma once

#include "team.h"

enum { UINT16, INT32, INT64, DENSE };  /* DENSE: no indices, every column in turn */
enum { FLOAT32, FLOAT64, CONSTANT };   /* CONSTANT: no values, every entry is `constant` */

typedef struct {
    int64_t rows, columns;
    void *indptr, *indices, *values;
    int indptr_type, index_type, value_type;
    double constant;
} Matrix;

INLINE int64_t load_index(const void *array, int type, int64_t k) {
    return type == UINT16  ? ((const uint16_t *)array)[k]
           : type == INT32 ? ((const int32_t *)array)[k]
                           : ((const int64_t *)array)[k];
}

INLINE void store_index(void *array, int type, int64_t k, int64_t index) {
    if (type == UINT16) ((uint16_t *)array)[k] = (uint16_t)index;
    else if (type == INT32) ((int32_t *)array)[k] = (int32_t)index;
    else ((int64_t *)array)[k] = index;
}

INLINE void store_value(void *array, int type, int64_t k, double value) {
    if (type == FLOAT32) ((float *)array)[k] = (float)value;
    else if (type == FLOAT64) ((double *)array)[k] = value;
}

INLINE int index_bytes(int type) { return type == DENSE ? 0 : 2 << type; }
INLINE int value_bytes(int type) { return type == CONSTANT ? 0 : 4 << type; }

/* Entries [begin, end) of the index and value arrays. */
typedef struct {
    int64_t begin, end;
} Row;

INLINE int64_t row_start(Matrix X, int64_t i) {
    if (X.index_type == DENSE) return i * X.columns;
    return X.indptr_type == INT32 ? ((int32_t *)X.indptr)[i] : ((int64_t *)X.indptr)[i];
}

INLINE Row row_of(Matrix X, int64_t i) { return (Row){row_start(X, i), row_start(X, i + 1)}; }

INLINE int64_t column_at(Matrix X, Row row, int64_t k) {
    return X.index_type == DENSE ? k - row.begin : load_index(X.indices, X.index_type, k);
}

INLINE double value_at(Matrix X, int64_t k) {
    return X.value_type == CONSTANT  ? X.constant
           : X.value_type == FLOAT32 ? ((const float *)X.values)[k]
                                     : ((const double *)X.values)[k];
}

/* Runs `statement` with each column j and value x of a row. */
#define FOR_ENTRIES(X, row, statement)                                                            \
    for (int64_t k_ = row.begin; k_ < row.end; k_++) WITH_ENTRY(X, row, k_, 1, statement)
#define WITH_ENTRY(X, row, k, factor, statement)                                                  \
    {                                                                                             \
        int64_t j = column_at(X, row, k);                                                         \
        double x = factor * value_at(X, k);                                                       \
        statement;                                                                                \
    }

/* The same for a statement that adds a multiple of x. Entries go four at a time, and `part` tells
   them apart. The last three are padded with zeros, since a row's end cannot be predicted. */
#define FOR_TERMS(X, row, statement)                                                              \
    for (int any_ = row.begin < row.end; any_; any_ = 0) {                                        \
        static const double ones_[] = {1, 1, 1, 0, 0, 0};                                         \
        int64_t k_ = row.begin;                                                                   \
        for (; k_ + 4 <= row.end; k_ += 4)                                                        \
            UNROLLED for (int part = 0; part < 4; part++)                                         \
                WITH_ENTRY(X, row, k_ + part, 1, statement)                                       \
        UNROLLED for (int part = 0; part < 3; part++)                                             \
            WITH_ENTRY(X, row, MIN(k_ + part, row.end - 1), ones_[3 + k_ - row.end + part],       \
                       statement)                                                                 \
    }

INLINE double row_dot(Matrix X, Row row, const double *vector) {
    double sum = 0, sums[4] = {0};
    if (X.index_type != DENSE) {
        FOR_TERMS(X, row, sums[part] += x * vector[j])
        return (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
#pragma omp simd reduction(+ : sum)
    for (int64_t k = row.begin; k < row.end; k++) sum += value_at(X, k) * vector[k - row.begin];
    return sum;
}

INLINE void row_add(Matrix X, Row row, double factor, double *restrict vector) {
    if (X.index_type != DENSE) {
        FOR_TERMS(X, row, vector[j] += factor * x)
        return;
    }
#pragma omp simd
    for (int64_t k = row.begin; k < row.end; k++) vector[k - row.begin] += factor * value_at(X, k);
}

enum { WIDE = 100000 }; /* a vector with a slot for so many columns does not stay in the cache */

INLINE int is_wide(Matrix X) {
    return (X.index_type == INT32 || X.index_type == INT64) && X.columns > WIDE;
}

/* Starts loading the slot that the entry some way after k will need. */
INLINE void prefetch_slot(Matrix X, int64_t k, int64_t last, const void *slots, int slot_bytes) {
    int64_t column = load_index(X.indices, X.index_type, MIN(k + 48, last));
    __builtin_prefetch((const char *)slots + column * slot_bytes);
}

/* Starts loading the first entries of these rows; the processor follows on from there. */
INLINE void prefetch_entries(Matrix X, Row rows) {
    int64_t first = row_start(X, rows.begin), count = MIN(row_start(X, rows.end) - first, 160);
    int index_size = index_bytes(X.index_type), value_size = value_bytes(X.value_type);
    for (int64_t byte = 0; index_size && byte < count * index_size + 64; byte += 64)
        __builtin_prefetch((char *)X.indices + first * index_size + byte);
    for (int64_t byte = 0; byte < count * value_size; byte += 64)
        __builtin_prefetch((char *)X.values + first * value_size + byte);
}

/* Rows to a piece of work, so that a piece holds about `entries` entries. */
static inline int64_t rows_for(const Matrix *X, int64_t entries) {
    int64_t stored = row_start(*X, X->rows) + X->rows;
    return MAX(1, (int64_t)((double)entries * (double)X->rows / (double)MAX(stored, 1)));
}

#define PIECE_ENTRIES 32768 /* more would balance threads worse, and fewer cost more to hand out */

/* Compiles `statement` once for each layout, with the types of the local Matrix X as constants.
   It belongs around the innermost loops, or the build would take minutes. */
#define LAYOUT_CASE(X, index, value, statement)                                                   \
    case index * 3 + value:                                                                       \
        X.index_type = index, X.value_type = value;                                               \
        statement;                                                                                \
        break;
#define SPARSE_CASES(X, index, statement)                                                         \
    LAYOUT_CASE(X, index, FLOAT32, statement)                                                     \
    LAYOUT_CASE(X, index, FLOAT64, statement)                                                     \
    LAYOUT_CASE(X, index, CONSTANT, statement)
#define FOR_LAYOUT(X, statement)                                                                  \
    switch (X.index_type * 3 + X.value_type) {                                                    \
        SPARSE_CASES(X, UINT16, statement)                                                        \
        SPARSE_CASES(X, INT32, statement)                                                         \
        SPARSE_CASES(X, INT64, statement)                                                         \
        LAYOUT_CASE(X, DENSE, FLOAT32, statement)                                                 \
        LAYOUT_CASE(X, DENSE, FLOAT64, statement)                                                 \
    }

/* Define the Task `name` from a short name_in(Matrix, job, begin, end), for a job with an X.
   SCALAR_TASK is for loops that vector code would not speed up, and MATRIX_TASK for the others. */
#define FROM_LAYOUTS(qualifiers, name, Job)                                                       \
    qualifiers void name(const void *job, int64_t begin, int64_t end) {                           \
        Matrix X = ((const Job *)job)->X;                                                         \
        FOR_LAYOUT(X, name##_in(X, job, begin, end))                                              \
    }
#define SCALAR_TASK(name, Job) FROM_LAYOUTS(static, name, Job)
#define MATRIX_TASK(name, Job) FROM_LAYOUTS(INLINE, name, Job) UP_TO_AVX2(name)

/* A number for each item (a row or a column) and output, repeated along a stride of 0. */
typedef struct {
    const double *each; /* NULL if every number is `all` */
    double all;
    int64_t item_stride, output_stride;
} Numbers;

INLINE double number_of(Numbers numbers, int64_t i, int64_t k) {
    if (!numbers.each) return numbers.all;
    return numbers.each[i * numbers.item_stride + k * numbers.output_stride];
}

/* The same where there is one output. */
INLINE double number_at(Numbers numbers, int64_t i) {
    return numbers.each ? numbers.each[i] : numbers.all;
}

/* The outputs that one pass serves. A column's fill one cache line, which is what a read costs. */
enum { LANES = 8 };
