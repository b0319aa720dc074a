#include "bit_gram.h"

#include <string.h>

enum { WORDS = BLOCK / WORD, STRIDE = BLOCKS_IN_A_BAND * WORDS }; /* of a block, and of a band */
enum { ABREAST = 4, TILE = 32 }; /* rows of the matrix that share a load, and a transposition */

typedef struct {
    BitGram gram;
    int64_t first, blocks;
} Band;

#define KEEP_WITHIN(type)                                                                         \
    for (int64_t block = 0; block < band->blocks; block++) {                                      \
        const type *restrict codes = (const type *)range.codes + (band->first + block) * BLOCK;   \
        type low = (type)range.low, span = (type)range.span;                                      \
        for (int b = 0; b < WORD; b++) {                                                          \
            uint8_t byte = 0;                                                                     \
            _Pragma("GCC unroll 8") for (int t = 0; t < 8; t++)                                   \
                byte |= (type)(codes[WORD * t + b] - low) <= span ? 1 << t : 0;                   \
            bytes[block * WORD + b] &= byte;                                                      \
        }                                                                                         \
    }

INLINE void make_bits(const void *data, int64_t begin, int64_t end) {
    const Band own = *(const Band *)data, *band = &own;
    const BitGram *job = &own.gram;
    for (int64_t j = begin; j < end; j++) {
        uint8_t *restrict bytes = (uint8_t *)(job->bits + j * STRIDE);
        memcpy(bytes, job->present + band->first * WORD, (size_t)band->blocks * WORD);
        for (int64_t a = 0; a < job->order; a++) {
            Range range = job->ranges[j * job->order + a];
            if (!range.codes) continue;
            if (range.code_bytes == 1) KEEP_WITHIN(uint8_t)
            else if (range.code_bytes == 2) KEEP_WITHIN(uint16_t)
            else KEEP_WITHIN(uint32_t)
        }
    }
}
UP_TO_AVX2(make_bits)

/* The weighted counts of the bits that `other` shares with each of the rows from `own` on. */
typedef void (*Count)(const uint64_t *own, const uint64_t *other, const double *weights,
                      int64_t words, double *sums);

INLINE void count_words(const uint64_t *own, const uint64_t *other, const double *weights,
                        int64_t words, double *sums) {
    for (int64_t k = 0; k < words; k++)
        UNROLLED for (int r = 0; r < ABREAST; r++)
            sums[r] += weights[k] * __builtin_popcountll(own[r * STRIDE + k] & other[k]);
}

/* Adds to some new rows of the lower triangle. The longest come first, to balance the threads. */
INLINE void add_rows(const Band *band, int64_t item, Count count) {
    const BitGram job = band->gram;
    int64_t i = job.known + ((job.width - job.known - 1) / ABREAST - item) * ABREAST;
    for (int64_t j = 0, end = MIN(i + ABREAST, job.width); j < end; j++) {
        double sums[ABREAST] = {0};
        count(job.bits + i * STRIDE, job.bits + j * STRIDE, job.weights + band->first * WORDS,
              band->blocks * WORDS, sums);
        UNROLLED for (int r = 0; r < ABREAST; r++)
            if (i + r < end) job.out[(i + r) * job.width + j] += (float)sums[r];
    }
}

INLINE void by_words(const void *band, int64_t item, UNUSED int64_t end) {
    add_rows(band, item, count_words);
}
UP_TO_AVX2(by_words)

#if defined(__x86_64__) /* compilers find no good vector code for count_words */
#include <immintrin.h>
#define COUNTS_BITS __attribute__((target("avx512f,avx512dq,avx512vpopcntdq")))

COUNTS_BITS INLINE void count_blocks(const uint64_t *own, const uint64_t *other,
                                     const double *weights, int64_t words, double *sums) {
    __m512d lanes[ABREAST] = {0};
    for (int64_t k = 0; k < words; k += WORDS)
        UNROLLED for (int r = 0; r < ABREAST; r++) {
            __m512i both = _mm512_loadu_si512(own + r * STRIDE + k) & _mm512_loadu_si512(other + k);
            lanes[r] = _mm512_fmadd_pd(_mm512_cvtepi64_pd(_mm512_popcnt_epi64(both)),
                                       _mm512_loadu_pd(weights + k), lanes[r]);
        }
    UNROLLED for (int r = 0; r < ABREAST; r++) sums[r] = _mm512_reduce_add_pd(lanes[r]);
}

COUNTS_BITS static void by_blocks(const void *band, int64_t item, UNUSED int64_t end) {
    add_rows(band, item, count_blocks);
}
#endif

static Task counter_for(const Team *team) {
#if defined(__x86_64__)
    if (team->vector == AVX512 && __builtin_cpu_supports("avx512vpopcntdq")) return by_blocks;
#endif
    return by_words_for(team);
}

static void start_row(const void *data, int64_t begin, int64_t end) {
    const BitGram job = *(const BitGram *)data;
    for (int64_t i = begin; i < end; i++) {
        float *row = job.out + i * job.width;
        if (i >= job.known) memset(row, 0, (size_t)job.width * sizeof(float));
        for (int64_t j = 0; i < job.known && j < job.known; j++)
            row[j] = job.old[job.places[i] * job.old_width + job.places[j]];
    }
}

static void mirror(const void *data, int64_t begin, int64_t end) {
    const BitGram job = *(const BitGram *)data;
    for (int64_t j = MAX(begin, job.known); j < job.width; j++)
        for (int64_t i = begin; i < MIN(end, j); i++)
            job.out[i * job.width + j] = job.out[j * job.width + i];
}

void bit_gram(Team *team, const BitGram *job) {
    int64_t items = (job->width - job->known + ABREAST - 1) / ABREAST;
    team_for(team, start_row, job, job->width, TILE);
    for (int64_t first = 0; items && first < job->blocks; first += BLOCKS_IN_A_BAND) {
        Band band = {*job, first, MIN(BLOCKS_IN_A_BAND, job->blocks - first)};
        team_for(team, make_bits_for(team), &band, job->width, TILE);
        team_for(team, counter_for(team), &band, items, 1);
    }
    team_for(team, mirror, job, job->width, TILE);
}
