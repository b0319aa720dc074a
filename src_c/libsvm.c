#include "libsvm.h"

#include "layout.h"
#include "libsvm_number.h"

#ifndef PIECE_BYTES
#define PIECE_BYTES 65536
#endif

/* The shortest row is "1\n" and the shortest entry " 1:1". So a piece's place in the text gives it
 * a place of its own in the scratch arrays, with no pass to count. Unused pages cost nothing. */
enum { ROW_BYTES = 2, ENTRY_BYTES = 4 };

typedef struct Entry {
    int64_t index;
    double value;
} Entry;

typedef struct Line {
    double label;
    int64_t label_at, end; /* `end` counts entries from the start of the piece */
} Line;

/* Whole lines, parsed by one thread. */
typedef struct Piece {
    int64_t begin, end, rows_before, entries_before;
    Tally tally;
} Piece;

static const Tally NOTHING = {.least_index = MOST_INDEX + 1, .most_index = -1};

INLINE int is_blank(char c) { return c == ' ' || c == '\t' || c == '\f' || c == '\v'; }
INLINE int is_line_end(char c) { return c == '\n' || c == '\r'; }
INLINE int ends_row(char c) { return is_line_end(c) || c == '#'; }
INLINE int ends_token(char c) { return is_blank(c) || ends_row(c); }

INLINE int starts_with(const char *p, const char *prefix) {
    while (*prefix && *p == *prefix) p++, prefix++;
    return !*prefix;
}

INLINE const char *skip_blanks(const char *p) {
    while (is_blank(*p)) p++;
    return p;
}

INLINE const char *next_line(const char *p, const char *end) {
    while (!is_line_end(*p)) p++;
    return p + 1 + (*p == '\r' && p + 1 < end && p[1] == '\n');
}

static int by_index(const void *left, const void *right) {
    int64_t a = ((const Entry *)left)->index, b = ((const Entry *)right)->index;
    return (a > b) - (a < b);
}

/* Returns an index that occurs twice, or -1. */
static int64_t sort_row(Entry *row, int64_t count) {
    if (count > 128) qsort(row, (size_t)count, sizeof *row, by_index);
    for (int64_t i = 1; i < count; i++) {
        Entry entry = row[i];
        int64_t j = i;
        for (; j > 0 && row[j - 1].index > entry.index; j--) row[j] = row[j - 1];
        if (j > 0 && row[j - 1].index == entry.index) return entry.index;
        row[j] = entry;
    }
    return -1;
}

/* Returns the end of "qid:7", or NULL if `p` starts no such token. */
static const char *skip_query_id(const char *p) {
    if (!starts_with(p, "qid:")) return NULL;
    p += 4 + (p[4] == '-');
    if (!is_digit(*p)) return NULL;
    while (is_digit(*p)) p++;
    return ends_token(*p) ? p : NULL;
}

static Tally failed(Tally tally, Fault fault, int64_t at) {
    tally.fault = fault;
    tally.fault_at = at;
    return tally;
}

static Tally parse_piece(const Block *block, const Piece *piece) {
    const char *text = block->text, *p = text + piece->begin, *end = text + piece->end;
    Line *rows = block->rows + piece->begin / ROW_BYTES;
    Entry *entries = block->entries + piece->begin / ENTRY_BYTES;
    const uint64_t index_floor = (uint64_t)block->index_floor;
    const double overflow = block->single ? 0x1.ffffffp127 : INFINITY;
    Tally tally = NOTHING;

    for (; p < end; p = next_line(p, end), tally.lines++) {
        while (starts_with(p, "\xef\xbb\xbf")) p += 3; /* `cat` leaves byte-order marks inside */
        p = skip_blanks(p);
        if (ends_row(*p)) continue;

        double label;
        int64_t label_at = p - text;
        p = read_number(p, end, &label);
        if (!p || !ends_token(*p) || isinf(label)) return failed(tally, BAD_LABEL, label_at);

        Entry *row = entries + tally.entries;
        int64_t count = 0, previous = -1;
        int sorted = 1;
        while (p = skip_blanks(p), !ends_row(*p)) {
            int64_t at = p - text;
            if (!is_digit(*p)) {
                if (!(p = skip_query_id(p))) return failed(tally, BAD_PAIR, at);
                continue;
            }
            uint64_t index = 0;
            double value;
            p = read_digits(p, end, &index);
            if (p - text - at > WORD_DIGITS) read_capped(text + at, &index);
            if (*p != ':' || !(p = read_number(p + 1, end, &value)) || !ends_token(*p))
                return failed(tally, BAD_PAIR, at);
            if (index < index_floor) return failed(tally, INDEX_TOO_SMALL, at);
            if (index > MOST_INDEX) return failed(tally, INDEX_TOO_LARGE, at);
            if (fabs(value) >= overflow) return failed(tally, VALUE_TOO_LARGE, at);
            sorted &= (int64_t)index > previous;
            previous = (int64_t)index;
            row[count++] = (Entry){previous, value};
            p += *p == ' ';
        }

        int64_t repeated = sorted ? -1 : sort_row(row, count);
        if (repeated >= 0) return failed(tally, INDEX_REPEATED, repeated);
        if (count) {
            tally.least_index = MIN(tally.least_index, row[0].index);
            tally.most_index = MAX(tally.most_index, row[count - 1].index);
        }
        tally.entries += count;
        rows[tally.rows++] = (Line){label, label_at, tally.entries};
    }
    return tally;
}

static void parse_pieces(const void *job, int64_t begin, int64_t end) {
    const Block *block = job;
    for (int64_t i = begin; i < end; i++)
        block->pieces[i].tally = parse_piece(block, &block->pieces[i]);
}

static int reserve(Block *block, int64_t size) {
    if (size <= block->capacity) return 0;
    libsvm_free(block);
    size += size / 8; /* the next block may be a little longer */
    block->pieces = malloc((size_t)(size / PIECE_BYTES + 1) * sizeof(Piece));
    block->rows = malloc((size_t)(size / ROW_BYTES + 1) * sizeof(Line));
    block->entries = malloc((size_t)(size / ENTRY_BYTES + 1) * sizeof(Entry));
    if (!block->pieces || !block->rows || !block->entries) return -1;
    block->capacity = size;
    return 0;
}

int libsvm_parse(Team *team, Block *block, const char *text, int64_t size) {
    if (reserve(block, size) < 0) return -1;
    block->text = text;
    block->piece_count = 0;
    for (int64_t begin = 0, end; begin < size; begin = end) {
        /* Cutting near fixed marks makes each block reuse the same pages of scratch. */
        int64_t mark = (begin / PIECE_BYTES + 1) * PIECE_BYTES;
        end = next_line(text + MIN(mark, size) - 1, text + size) - text;
        block->pieces[block->piece_count++] = (Piece){.begin = begin, .end = end};
    }
    team_for(team, parse_pieces, block, block->piece_count, 1);

    Tally all = NOTHING;
    for (int64_t i = 0; i < block->piece_count && !all.fault; i++) {
        Piece *piece = &block->pieces[i];
        piece->rows_before = all.rows;
        piece->entries_before = all.entries;
        all.lines += piece->tally.lines;
        all.rows += piece->tally.rows;
        all.entries += piece->tally.entries;
        all.least_index = MIN(all.least_index, piece->tally.least_index);
        all.most_index = MAX(all.most_index, piece->tally.most_index);
        all.fault = piece->tally.fault;
        all.fault_at = piece->tally.fault_at;
    }
    block->tally = all;
    return 0;
}

typedef struct {
    const Block *block;
    Target target;
} StoreJob;

static void store_pieces(const void *job, int64_t begin, int64_t end) {
    const Block *block = ((const StoreJob *)job)->block;
    const Target to = ((const StoreJob *)job)->target;
    const int index_type = to.wide ? INT64 : INT32, value_type = block->single ? FLOAT32 : FLOAT64;
    for (int64_t i = begin; i < end; i++) {
        const Piece piece = block->pieces[i];
        const Line *row = block->rows + piece.begin / ROW_BYTES;
        for (int64_t k = 0; k < piece.tally.rows; k++) {
            int64_t row_end = to.entries_before + piece.entries_before + row[k].end;
            to.labels[piece.rows_before + k] = row[k].label;
            store_index(to.row_ends, index_type, piece.rows_before + k, row_end);
        }
        const Entry *entry = block->entries + piece.begin / ENTRY_BYTES;
        for (int64_t k = 0; k < piece.tally.entries; k++) {
            store_index(to.indices, index_type, piece.entries_before + k, entry[k].index);
            store_value(to.values, value_type, piece.entries_before + k, entry[k].value);
        }
    }
}

void libsvm_store(Team *team, const Block *block, const Target *target) {
    /* In runs of pieces, so that threads seldom fault on the same page table. */
    int64_t run = block->piece_count / team->threads + 1;
    team_for(team, store_pieces, &(StoreJob){block, *target}, block->piece_count, run);
}

int64_t libsvm_label_at(const Block *block, int64_t row) {
    const Piece *piece = block->pieces;
    while (row >= piece->rows_before + piece->tally.rows) piece++;
    return block->rows[piece->begin / ROW_BYTES + row - piece->rows_before].label_at;
}

void libsvm_free(Block *block) {
    free(block->pieces);
    free(block->rows);
    free(block->entries);
    *block = (Block){.index_floor = block->index_floor, .single = block->single};
}
