/* Feeds the parser generated text. Build it with sanitizers, then run: fuzz SEED ROUNDS
 * Every buffer has its exact size, so that one byte too far is caught. */
#define PIECE_BYTES 48
#include "libsvm.c"

#include <assert.h>

static uint64_t state;
static char draft[1 << 20];
static int length;

static uint64_t random_bits(void) {
    state = state * 6364136223846793005 + 1442695040888963407;
    return state ^ state >> 32;
}

static int below(int bound) { return (int)(random_bits() % (uint64_t)bound); }

#define PUT(...) (length += sprintf(draft + length, __VA_ARGS__))
#define PUT_ONE_OF(...)                                                                           \
    PUT("%s", (const char *[]){__VA_ARGS__}[below(sizeof((const char *[]){__VA_ARGS__}) / 8)])

static void put_digits(int count) {
    int only = below(4) ? -1 : 9 * below(2);
    while (count--) draft[length++] = (char)('0' + (only < 0 ? below(10) : only));
}

static double random_double(void) {
    uint64_t bits = random_bits() % 0x7fefffffffffffff >> (below(16) ? 0 : below(64));
    double value;
    memcpy(&value, &bits, 8);
    return below(2) ? value : ldexp(frexp(value, &(int){0}), below(140) - 70);
}

static void put_number(void) {
    PUT_ONE_OF("", "", "-", "+");
    double value = random_double();
    switch (below(8)) {
    case 0: PUT("%.17g", value); break;
    case 1: PUT("%.*e", below(25), value); break;
    case 2: /* on or beside the midpoint of two doubles */
        PUT("%.*Le", below(8) ? 14 + below(12) : 800,
            ((long double)value + nextafter(value, INFINITY)) / 2);
        break;
    case 3:
    case 4:
        put_digits(below(22));
        PUT(".");
        put_digits(below(22));
        put_digits(1 + (below(50) ? 0 : below(900)));
        if (below(2)) PUT("%c%+d", "eE"[below(2)], below(700) - 400);
        break;
    default: put_digits(1 + below(3));
    }
}

static void put_line(int terse) {
    if (terse) PUT("1"); /* the densest text fills the scratch arrays to the brim */
    else PUT_ONE_OF("", "", " ", "\xef\xbb\xbf"), put_number();
    if (!terse && !below(8)) PUT(" qid:%d", below(100));
    int shuffled = below(2), count = terse ? 10 * below(2) : below(below(40) ? 6 : 160);
    for (int i = 0; i < count; i++) {
        if (terse) PUT(" %d:1", i);
        else if (count > 6) PUT(" %d:2", i * 37 % 163);
        else {
            PUT_ONE_OF(" ", " ", "\t", "  ");
            PUT("%d:", shuffled ? below(1 << 30) : i);
            put_number();
        }
    }
    if (terse) PUT("\n");
    else PUT_ONE_OF("\n", "\n", "\r\n", "\r", " \n", "\n\n", " # 1:2\n", "#\r");
}

static void damage(void) {
    int at = below(length);
    switch (below(4)) {
    case 0: draft[at] = (char)below(256); break;
    case 1: draft[at] = " \n\r:.e-+#q0"[below(11)]; break;
    case 2: memset(draft + at, '9', (size_t)below(30)); break;
    default: length = at + 1;
    }
}

static void *exact_copy(void) { return memcpy(malloc((size_t)length), draft, (size_t)length); }

static void check_number(void) {
    length = 0;
    put_number();
    PUT("\n");
    char *text = exact_copy();
    double ours, theirs = strtod(draft, NULL);
    if (read_number(text, text + length, &ours) != text + length - 1 || memcmp(&ours, &theirs, 8)) {
        fprintf(stderr, "misread %s", draft);
        abort();
    }
    free(text);
}

static int never(void) { return 0; }

static void check_rows(Team *team, const Block *block) {
    Tally tally = block->tally;
    size_t rows = (size_t)tally.rows, entries = (size_t)tally.entries;
    int wide = tally.most_index > INT32_MAX || below(2);
    Target to = {.labels = malloc(8 * rows),
                 .values = malloc((block->single ? 4 : 8) * entries),
                 .indices = malloc((wide ? 8 : 4) * entries),
                 .row_ends = malloc((wide ? 8 : 4) * rows),
                 .wide = wide};
    libsvm_store(team, block, &to);
#define AT(array, i) (wide ? ((int64_t *)array)[i] : ((int32_t *)array)[i])
    int64_t k = 0;
    for (int64_t row = 0; row < tally.rows; row++) {
        assert(to.labels[row] == strtod(draft + libsvm_label_at(block, row), NULL));
        for (int64_t previous = block->index_floor - 1; k < AT(to.row_ends, row); k++) {
            assert(previous < AT(to.indices, k) && AT(to.indices, k) <= tally.most_index);
            assert(isfinite(block->single ? ((float *)to.values)[k] : ((double *)to.values)[k]));
            previous = AT(to.indices, k);
        }
    }
    assert(k == tally.entries);
    free(to.labels), free(to.values), free(to.indices), free(to.row_ends);
}

static Fault check_block(void) {
    length = 0;
    for (int lines = 1 + below(12), terse = !below(8); lines--;) put_line(terse);
    for (int times = below(2) * below(4); times--;) damage();
    if (!is_line_end(draft[length - 1])) PUT("\n");
    draft[length] = 0;

    char *text = exact_copy();
    Team team = {.threads = 2, .interrupted = never};
    Block block = {.index_floor = !below(8), .single = !below(4)};
    assert(libsvm_parse(&team, &block, text, length) == 0);
    Fault fault = block.tally.fault;
    if (!fault) check_rows(&team, &block);
    else assert(fault == INDEX_REPEATED || block.tally.fault_at < length);
    libsvm_free(&block);
    free(text);
    return fault;
}

int main(int count, char **arguments) {
    if (count != 3) return fputs("usage: fuzz SEED ROUNDS\n", stderr), 2;
    state = strtoull(arguments[1], NULL, 10);
    long outcomes[INDEX_REPEATED + 1] = {0};
    for (long round = atol(arguments[2]); round > 0; round--) {
        for (int i = 0; i < 10; i++) check_number();
        outcomes[check_block()]++;
    }
    for (int fault = NO_FAULT; fault <= INDEX_REPEATED; fault++) printf("%ld\n", outcomes[fault]);
    return 0;
}
