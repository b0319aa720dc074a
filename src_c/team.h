/* The one parallel loop that kernels run on: threads, Ctrl-C and the choice of vector code. */
#pragma once

#include <stdint.h>
#include <time.h>

#ifdef _OPENMP
#include <omp.h>
#define HAS_OPENMP 1
static inline int thread_number(void) { return omp_get_thread_num(); }
static inline int openmp_limit(void) { return omp_get_max_threads(); }
static inline void openmp_release(void) { omp_pause_resource_all(omp_pause_soft); }
#else
#define HAS_OPENMP 0
static inline int thread_number(void) { return 0; }
static inline int openmp_limit(void) { return 1; }
static inline void openmp_release(void) {}
#endif

#ifdef __OPTIMIZE__
#define INLINE static inline __attribute__((always_inline))
#else /* nothing would be specialised, and the copies would only slow the build */
#define INLINE static inline
#endif
#define UNUSED __attribute__((unused))
#define UNROLLED _Pragma("GCC unroll 4")
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

enum { PLAIN, AVX2, AVX512 };

typedef struct {
    int threads;
    int vector;               /* the widest of PLAIN, AVX2 and AVX512 to use */
    int (*interrupted)(void); /* asked on the calling thread, every POLL_SECONDS */
    int stopped;              /* set once it said yes; the kernel's output is then unfinished */
    double last_poll;
    double seconds_saved; /* by the other threads; negative if they were waited for in vain */
} Team;

#define POLL_SECONDS 0.05

static inline double seconds_on(clockid_t kind) {
    struct timespec clock;
    clock_gettime(kind, &clock);
    return (double)clock.tv_sec + 1e-9 * (double)clock.tv_nsec;
}

static inline int team_stopped(Team *team) {
    if (thread_number() == 0 && !team->stopped) {
        double now = seconds_on(CLOCK_MONOTONIC);
        if (team->last_poll == 0) team->last_poll = now;
        if (now - team->last_poll > POLL_SECONDS) {
            team->last_poll = now;
            __atomic_store_n(&team->stopped, team->interrupted(), __ATOMIC_RELAXED);
        }
    }
    return __atomic_load_n(&team->stopped, __ATOMIC_RELAXED);
}

/* Does items [begin, end) of a job. */
typedef void (*Task)(const void *job, int64_t begin, int64_t end);

/* Runs `task` on [0, count) in pieces of `grain` items, each on whichever thread is free. A piece
   of many items is short, so a few of those are not worth waking a large team for. */
static inline void team_for(Team *team, Task task, const void *job, int64_t count, int64_t grain) {
    int64_t next = 0;
    int threads = count > (grain > 1 ? grain * MAX(1, team->threads / 4) : 1) ? team->threads : 1;
    double started = seconds_on(CLOCK_MONOTONIC), worked = 0;
#pragma omp parallel num_threads(threads) reduction(+ : worked)
    {
        double before = threads > 1 ? seconds_on(CLOCK_THREAD_CPUTIME_ID) : 0;
        for (int64_t begin; (begin = __atomic_fetch_add(&next, grain, __ATOMIC_RELAXED)) < count &&
                            !team_stopped(team);)
            task(job, begin, MIN(begin + grain, count));
        if (threads > 1) worked = seconds_on(CLOCK_THREAD_CPUTIME_ID) - before;
    }
    if (threads > 1) team->seconds_saved += worked - (seconds_on(CLOCK_MONOTONIC) - started);
}

/* VECTORIZED(f) compiles the inline task f for each instruction set, and f_for(team) picks one.
   UP_TO_AVX2(f) is for loops over sparse entries, where wider vectors gain nothing. */
#define COMPILED_AS(name, task, attributes)                                                       \
    attributes static void name(const void *job, int64_t begin, int64_t end) {                    \
        task(job, begin, end);                                                                    \
    }
#if defined(__x86_64__)
#define CHOICE_OF(task, widest)                                                                   \
    COMPILED_AS(task##_plain, task, )                                                             \
    COMPILED_AS(task##_avx2, task, __attribute__((target("avx2,fma"))))                           \
    static Task task##_for(const Team *team) {                                                    \
        return (Task[]){task##_plain, task##_avx2, widest}[team->vector];                         \
    }
#define UP_TO_AVX2(task) CHOICE_OF(task, task##_avx2)
#define VECTORIZED(task)                                                                          \
    COMPILED_AS(task##_avx512, task, __attribute__((target("avx512f,avx512dq,avx512vl,fma"))))    \
    CHOICE_OF(task, task##_avx512)

static inline int widest_vector(void) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return PLAIN;
    return __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") ? AVX512 : AVX2;
}
#else
#define VECTORIZED(task)                                                                          \
    COMPILED_AS(task##_plain, task, )                                                             \
    static Task task##_for(const Team *team) { return (void)team, task##_plain; }
#define UP_TO_AVX2 VECTORIZED

static inline int widest_vector(void) { return PLAIN; }
#endif
