/* What the OpenMP runtime allows, with serial stand-ins. */
#pragma once

#include "team.h"

#ifdef _OPENMP
#define HAS_OPENMP 1
static inline int openmp_limit(void) { return omp_get_max_threads(); }
static inline void openmp_release(void) { omp_pause_resource_all(omp_pause_soft); }
#else
#define HAS_OPENMP 0
static inline int openmp_limit(void) { return 1; }
static inline void openmp_release(void) {}
#endif
