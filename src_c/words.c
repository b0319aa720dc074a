#include "words.h"

#include <stdlib.h>
#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a block's first byte is its lowest");

#define EACH_BYTE(byte) (0x0101010101010101u * (byte))

enum { PIECE_ROWS = 256 };      /* more take fewer looks at the clock, but share out less evenly */
enum { POLL_TOKENS = 1 << 16 }; /* more take fewer looks at the clock, but delay Ctrl-C */

typedef struct {
    Team *team;
    Texts texts;
    uint8_t *occurs;
    const uint8_t *kinds;
    Part *parts;
    int64_t *lengths;
} Job;

/* Reads a code point and moves past it. A byte that starts none is read as 0, a separator. */
INLINE uint32_t next_point(const uint8_t **at, const uint8_t *end) {
    const uint8_t *bytes = (*at)++;
    uint32_t point = bytes[0];
    if (point < 0x80) return point;
#define FOLLOWS(k) (end - bytes > k && (bytes[k] & 0xc0) == 0x80)
    if (point < 0xc2 || !FOLLOWS(1)) return 0;
    point = (point & 0x1f) << 6 | (bytes[1] & 0x3f);
    if (bytes[0] < 0xe0) return *at += 1, point;
    if (!FOLLOWS(2)) return 0;
    point = point << 6 | (bytes[2] & 0x3f);
    if (bytes[0] < 0xf0) return point < 0x800 ? 0 : (*at += 2, point);
    if (!FOLLOWS(3)) return 0;
    point = (point & 0xffff) << 6 | (bytes[3] & 0x3f);
    return point < 0x10000 || point >= CODE_POINTS ? 0 : (*at += 3, point);
#undef FOLLOWS
}

INLINE uint64_t block_at(const uint8_t *at) {
    uint64_t block;
    return memcpy(&block, at, sizeof block), block;
}

/* Whether a byte is 0xe1 or more, as the first of a code point from U+1000 on is. */
INLINE int has_high_point(uint64_t block) {
    return !!(((block & EACH_BYTE(0x7f)) + EACH_BYTE(0x1f)) & block & EACH_BYTE(0x80));
}

static void mark_points(const void *data, int64_t row, int64_t end_row) {
    const Job job = *(const Job *)data;
    for (; row < end_row; row++) {
        const uint8_t *at = (const uint8_t *)(intptr_t)job.texts.addresses[row];
        for (const uint8_t *end = at + job.texts.sizes[row]; at < end;) {
            while (end - at > 8 && !has_high_point(block_at(at))) at += 8;
            for (const uint8_t *stop = at + MIN(end - at, 8); at < stop;) {
                uint8_t *occurs = job.occurs + next_point(&at, end);
                /* Written only once, or the threads would fight for the cache line. */
                if (!__atomic_load_n(occurs, __ATOMIC_RELAXED))
                    __atomic_store_n(occurs, 1, __ATOMIC_RELAXED);
            }
        }
    }
}

void find_code_points(Team *team, Texts texts, uint8_t *occurs) {
    Job job = {team, texts, .occurs = occurs};
    team_for(team, mark_points, &job, texts.rows, PIECE_ROWS);
}

/* `items` with room for `count` of them; or NULL, having freed them. */
INLINE void *with_room(void *items, size_t item_size, int64_t *room, int64_t count) {
    if (count <= *room) return items;
    *room = count + count / 2;
    void *moved = realloc(items, (size_t)*room * item_size);
    if (!moved) free(items);
    return moved;
}

static int double_slots(Vocabulary *vocabulary) {
    int64_t count = MAX(2 * vocabulary->slot_count, 256);
    Token *slots = vocabulary->count < 1 << 30 ? calloc((size_t)count, sizeof *slots) : NULL;
    if (!slots) return -1;
    for (int64_t k = 0; k < vocabulary->slot_count; k++) {
        Token token = vocabulary->slots[k];
        if (!token.hash) continue;
        int64_t slot = token.hash >> 1;
        while (slots[slot &= count - 1].hash) slot++;
        slots[slot] = token;
    }
    free(vocabulary->slots);
    vocabulary->slots = slots, vocabulary->slot_count = count;
    return 0;
}

/* Finds or adds the token of `size` bytes at `at`; bytes before `end` may be read. NULL if memory
   ran out. */
INLINE Token *token_of(Vocabulary *known, const uint8_t *at, int64_t size, const uint8_t *end) {
    int64_t start = known->block_count, count = size / 8 + 1;
    known->blocks = with_room(known->blocks, 8, &known->block_room, start + count);
    if (!known->blocks || (2 * known->count >= known->slot_count && double_slots(known)))
        return NULL;
    uint64_t *blocks = known->blocks + start, mixed = 0;
    for (int64_t k = 0; k < count; k++, at += 8, size -= 8) {
        uint64_t block = 0;
        if (end - at >= 8) block = block_at(at);
        else for (int64_t b = 0; b < size; b++) block |= (uint64_t)at[b] << 8 * b;
        if (size < 8) block &= ((uint64_t)1 << 8 * size) - 1;
        /* In ASCII this bit makes capitals small and zeros spaces; digits and ' have it anyway. */
        blocks[k] = block |= ~block >> 2 & EACH_BYTE(0x20);
        mixed = (mixed ^ block) * 0x9e3779b97f4a7c15u, mixed ^= mixed >> 32;
    }
    uint32_t hash = (uint32_t)(mixed * 0x9e3779b97f4a7c15u >> 32) | 1;
    for (int64_t slot = hash >> 1;; slot++) {
        Token *token = known->slots + (slot & (known->slot_count - 1));
        if (token->hash == hash) {
            int64_t k = 0; /* a shorter token differs by its spaces, so none is read past its end */
            while (k < count && known->blocks[token->start + k] == blocks[k]) k++;
            if (k == count) return token;
        } else if (!token->hash) {
            *token = (Token){start, hash, (int32_t)known->count++};
            return known->block_count += count, token;
        }
    }
}

/* Where a token ends that has a letter or digit, of kind `last`, just before `at`. */
INLINE const uint8_t *end_of_token(const uint8_t *at, const uint8_t *end, const uint8_t *kinds,
                                   int last) {
    for (const uint8_t *next = at; at < end; at = next) {
        int kind = kinds[next_point(&next, end)];
        if (kind < MARK) {
            if (kind == SEPARATOR || last != LETTER || next == end) break;
            if (kinds[next_point(&next, end)] != LETTER) break;
        }
        last = kind > MARK ? kind : last;
    }
    return at;
}

INLINE int code_rows(Job job, Part *part) {
    for (int64_t row = part->begin, tokens = 0; row < part->end; row++) {
        const uint8_t *at = (const uint8_t *)(intptr_t)job.texts.addresses[row];
        int64_t before = part->code_count;
        for (const uint8_t *end = at + job.texts.sizes[row]; at < end;) {
            const uint8_t *first = at;
            int kind = job.kinds[next_point(&at, end)];
            if (kind <= MARK) continue;
            if (++tokens % POLL_TOKENS == 0 && team_stopped(job.team)) return 0;
            at = end_of_token(at, end, job.kinds, kind);
            Token *token = token_of(&part->vocabulary, first, at - first, end);
            part->codes = with_room(part->codes, 4, &part->code_room, part->code_count + 1);
            if (!token || !part->codes) return -1;
            part->codes[part->code_count++] = token->code;
        }
        job.lengths[row] = part->code_count - before;
    }
    return 0;
}

static void code_part(const void *data, int64_t p, UNUSED int64_t end) {
    const Job *job = data;
    Part part = job->parts[p]; /* a copy, since neighbours share cache lines */
    part.failed = code_rows(*job, &part);
    job->parts[p] = part;
}

/* Adds a part's tokens to `all`, which may be its own vocabulary. */
static int share_tokens(Team *team, Part *part, Vocabulary *all) {
    Vocabulary *own = &part->vocabulary;
    if (!(part->shared = malloc((size_t)(own->count + 1) * sizeof *part->shared))) return -1;
    if (own == all) {
        for (int32_t code = 0; code < own->count; code++) part->shared[code] = code;
        return 0;
    }
    for (int64_t code = 0, start = 0; code < own->count; code++) {
        if (code % POLL_TOKENS == 0 && team_stopped(team)) break;
        const uint8_t *at = (const uint8_t *)(own->blocks + start);
        int64_t size = 0;
        while (at[size] != ' ') size++;
        start += size / 8 + 1;
        Token *token = token_of(all, at, size, (const uint8_t *)(own->blocks + start));
        if (!token) return -1;
        part->shared[code] = token->code;
    }
    return 0;
}

int find_tokens(Team *team, Texts texts, const uint8_t *kinds, Part *parts, int64_t count,
                int64_t *lengths) {
    Job job = {team, texts, .kinds = kinds, .parts = parts, .lengths = lengths};
    team_for(team, code_part, &job, count, 1);
    /* In order, so that the codes do not depend on where the parts end. */
    for (int64_t p = 0; p < count && !team->stopped; p++)
        if (parts[p].failed || share_tokens(team, parts + p, &parts->vocabulary)) return -1;
    /* The tables go before the caller makes a string of each token. */
    for (int64_t p = 0; p < count; p++)
        free(parts[p].vocabulary.slots), parts[p].vocabulary.slots = NULL;
    return 0;
}

void write_words(Team *team, const Part *parts, int64_t count, const int32_t *word_of,
                 int64_t *seen, int64_t *indptr, int32_t *codes, double *counts) {
    for (const Part *part = parts; part < parts + count; part++)
        for (int64_t row = part->begin, k = 0; row < part->end; row++) {
            if (row % PIECE_ROWS == 0 && team_stopped(team)) return;
            int64_t kept = indptr[row];
            for (int64_t end = k + indptr[row + 1]; k < end; k++) {
                int32_t word = codes[kept] = word_of[part->shared[part->codes[k]]];
                int is_new = seen[word] <= indptr[row]; /* it is one past the word's last place */
                kept += is_new, seen[word] = is_new ? kept : seen[word];
                counts[seen[word] - 1]++;
            }
            indptr[row + 1] = kept;
        }
}

void free_parts(Part *parts, int64_t count) {
    for (Part *part = parts; part < parts + count; part++) {
        free(part->vocabulary.slots), free(part->vocabulary.blocks);
        free(part->codes), free(part->shared);
    }
}
