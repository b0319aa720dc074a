/* Parses a block of LIBSVM lines on threads, then stores its rows at the end of a CSR matrix. */
#pragma once

#include "team.h"

#define MOST_INDEX 4294967296 /* room for 32-bit hashes that count from 1 */

typedef enum {
    NO_FAULT,
    BAD_LABEL,
    BAD_PAIR,
    INDEX_TOO_SMALL,
    INDEX_TOO_LARGE,
    VALUE_TOO_LARGE,
    INDEX_REPEATED,
} Fault;

/* What a stretch of text holds, up to its first fault. */
typedef struct {
    int64_t lines, rows, entries;
    int64_t least_index, most_index; /* MOST_INDEX + 1 and -1 without entries */
    Fault fault;
    int64_t fault_at; /* where in the block the token starts; for INDEX_REPEATED, the index */
} Tally;

/* Start from zeros and the two settings. One Block serves for a whole file. */
typedef struct {
    int index_floor; /* smaller indices are faults */
    int single;      /* values are stored as float, and must fit one */
    Tally tally;

    const char *text;
    int64_t capacity, piece_count;
    struct Piece *pieces;
    struct Line *rows;
    struct Entry *entries;
} Block;

/* Where a block goes. Each pointer is at the first free place of its array. */
typedef struct {
    double *labels;
    void *values, *indices, *row_ends;
    int64_t entries_before;
    int wide; /* indices and row ends are int64, not int32 */
} Target;

/* `text` must end with a line end. Fills block->tally, or returns -1 for want of memory. */
int libsvm_parse(Team *team, Block *block, const char *text, int64_t size);

/* These two need a parse that ran to its end without a fault. */
void libsvm_store(Team *team, const Block *block, const Target *target);
int64_t libsvm_label_at(const Block *block, int64_t row);

void libsvm_free(Block *block);
