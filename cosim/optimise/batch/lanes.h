/* A vector of doubles, with one problem in each lane. LANES is set by the build.

   Only operations that IEEE 754 rounds exactly are used, so every width gives the same bits. */
#include <math.h>
#include <stdint.h>

typedef double Vector __attribute__((vector_size(8 * LANES)));
typedef int64_t Mask __attribute__((vector_size(8 * LANES)));

static inline Vector all(double value) { return value - (Vector){0}; }

/* 0 where the condition fails, even for NaN. */
#define KEEP(condition, value) ((Vector)((Mask)(condition) & (Mask)(value)))
#define CHOOSE(condition, yes, no) \
    ((Vector)(((Mask)(condition) & (Mask)(yes)) | (~(Mask)(condition) & (Mask)(no))))

/* With a NaN, `greater` and `lesser` give their second argument. */
#if LANES == 8
#include <immintrin.h>
static inline Vector greater(Vector a, Vector b) { return _mm512_max_pd(a, b); }
static inline Vector lesser(Vector a, Vector b) { return _mm512_min_pd(a, b); }
static inline Vector root(Vector a) { return _mm512_sqrt_pd(a); }
static inline int any(Mask a) { return _mm512_test_epi64_mask((__m512i)a, (__m512i)a) != 0; }
#elif LANES == 4
#include <immintrin.h>
static inline Vector greater(Vector a, Vector b) { return _mm256_max_pd(a, b); }
static inline Vector lesser(Vector a, Vector b) { return _mm256_min_pd(a, b); }
static inline Vector root(Vector a) { return _mm256_sqrt_pd(a); }
static inline int any(Mask a) { return _mm256_movemask_pd((__m256d)a) != 0; }
#elif LANES == 2 && defined(__x86_64__)
#include <emmintrin.h>
static inline Vector greater(Vector a, Vector b) { return _mm_max_pd(a, b); }
static inline Vector lesser(Vector a, Vector b) { return _mm_min_pd(a, b); }
static inline Vector root(Vector a) { return _mm_sqrt_pd(a); }
static inline int any(Mask a) { return _mm_movemask_pd((__m128d)a) != 0; }
#elif LANES == 2
#include <arm_neon.h>
static inline Vector greater(Vector a, Vector b) { return CHOOSE(a > b, a, b); }
static inline Vector lesser(Vector a, Vector b) { return CHOOSE(a < b, a, b); }
static inline Vector root(Vector a) { return (Vector)vsqrtq_f64((float64x2_t)a); }
static inline int any(Mask a) { return (a[0] | a[1]) != 0; }
#else
static inline Vector greater(Vector a, Vector b) { return all(a[0] > b[0] ? a[0] : b[0]); }
static inline Vector lesser(Vector a, Vector b) { return all(a[0] < b[0] ? a[0] : b[0]); }
static inline Vector root(Vector a) { return all(sqrt(a[0])); }
static inline int any(Mask a) { return a[0] != 0; }
#endif

static inline Vector magnitude(Vector a) { return (Vector)((Mask)a & INT64_MAX); }
