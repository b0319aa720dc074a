/* The Gram matrix of features that are products of ranges of codes, by counting common bits. */
#pragma once

#include "layout.h"

enum { WORD = 64, BLOCK = 512 }; /* rows that share a weight, and whose bits are made at once */
enum { BLOCKS_IN_A_BAND = 32 };  /* more bits leave the cache, and fewer update the matrix more often */

/* Holds for the rows whose code is from `low` to low + span. Without codes, it holds for all. */
typedef struct {
    const void *codes;
    int64_t code_bytes, low, span;
} Range;

/* Within a block, row 64 t + b has bit t of byte b. So a word has eight runs of eight rows. */
typedef struct {
    const Range *ranges; /* `order` of them for each feature */
    int64_t order, width, blocks;
    const uint8_t *present; /* a bit for each row that counts */
    const double *weights;  /* one for each word */
    uint64_t *bits;         /* room for a band of each feature, and for three more */
    /* The first `known` features had these places in an old matrix, which is copied. */
    int64_t known, old_width;
    const int64_t *places;
    const float *old;
    float *out;
} BitGram;

void bit_gram(Team *team, const BitGram *job);
