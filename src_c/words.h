/* From texts in UTF-8 to rows of codes. A token is a word as it is spelled, but for ASCII case;
   dsal/tables/tokens.py states the rule, and knows which tokens are one word. */
#pragma once

#include "team.h"

#define CODE_POINTS 1114112

enum { SEPARATOR, APOSTROPHE, MARK, DIGIT, LETTER };

typedef struct {
    const int64_t *addresses, *sizes; /* of each text, in bytes */
    int64_t rows;
} Texts;

typedef struct {
    int64_t start; /* in `blocks` */
    uint32_t hash; /* odd, or 0 in an empty slot */
    int32_t code;
} Token;

/* Codes tokens in the order in which they first occur, by open addressing. */
typedef struct {
    Token *slots;
    uint64_t *blocks; /* the tokens in that order, each filled up with 1 to 8 spaces */
    int64_t count, slot_count, block_count, block_room;
} Vocabulary;

/* The rows [begin, end), which one thread codes with a vocabulary of its own. */
typedef struct {
    int64_t begin, end;
    Vocabulary vocabulary;
    int32_t *codes;
    int64_t code_count, code_room;
    int32_t *shared; /* for each of its codes, that of the first part */
    int failed;
} Part;

/* Sets `occurs` to 1 for the code points from U+1000 on that the texts have, and for some lower. */
void find_code_points(Team *team, Texts texts, uint8_t *occurs);

/* Codes the tokens of each row, and counts them in `lengths`. The parts are all zero but
   for their rows. The first ends up with the tokens of all. Returns -1 if memory ran out. */
int find_tokens(Team *team, Texts texts, const uint8_t *kinds, Part *parts, int64_t count,
                int64_t *lengths);

/* Writes each row's distinct words and their counts, given each token's word. `indptr` comes with
   the rows' lengths after its 0, and `seen` and `counts` with zeros. */
void write_words(Team *team, const Part *parts, int64_t count, const int32_t *word_of,
                 int64_t *seen, int64_t *indptr, int32_t *codes, double *counts);

void free_parts(Part *parts, int64_t count);
