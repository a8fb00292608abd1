/* The vector loops, built twice from loops.h: for any processor, and for AVX2, chosen at run time. */
#ifndef IQBART_KERNELS_H
#define IQBART_KERNELS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LANES 8          /* floats in a vector; rows of the table are padded to a multiple */
#define MISSING 255      /* the code of a missing predictor */
#define MAX_BINS 256     /* bins of tau */
#define NOISE_BLOCK 1024 /* random numbers made at a time */
#define MIXTURE_GRID 128 /* points at which a mixture's CDF is evaluated */
#define SPOTS 4          /* adjacent points of that grid, among which one quantile is sought */
#define GRID_CELLS 4096  /* see GridIndex */
#define TILE 64          /* rows that prediction evaluates together */
#define FLOATS_AHEAD 512 /* entries of the table fetched before they are needed */

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define KEEP_LOOP _Pragma("GCC unroll 1") /* unrolled first, a short loop may escape the vectoriser */
#define PREFETCH(address) __builtin_prefetch(address)
#define RARELY(condition) __builtin_expect(condition, 0)
#else
#define RARELY(condition) (condition)
#define INLINE static __inline
#define KEEP_LOOP
#define PREFETCH(address) ((void)0)
#endif

/* Tells the compiler that the next loop's arrays do not overlap. */
#if defined(__clang__)
#define NO_OVERLAP _Pragma("clang loop vectorize(assume_safety)")
#elif defined(__GNUC__)
#define NO_OVERLAP _Pragma("GCC ivdep")
#else
#define NO_OVERLAP __pragma(loop(ivdep))
#endif

/* Random numbers for the latent draws: 2 * LANES interleaved xoshiro128+ generators, and their output. */
typedef struct {
    uint32_t state[4][2 * LANES];
    float chi2[NOISE_BLOCK], uniform[NOISE_BLOCK];
    int used;
} Noise;

/* An x rule of a batch. The rows that reach it have (key & path) == turns. */
typedef struct {
    int32_t column;
    uint8_t low, high, missing_left;
    uint64_t path, turns;
} Test;

/* One side of a stored x rule. Its mask holds those rows of the parent's mask whose code is in a range, which
 * may wrap around; see `split_of`. If `toggles_missing`, the range is wrong about the missing code. */
typedef struct {
    int32_t column;
    uint8_t parent, bias, toggles_missing;
    int8_t limit;
} Split;

/* A step that the rows of a mask take at a bin. */
typedef struct {
    uint32_t value;
    uint16_t mask, bin;
} Term;

/* A mixture's grid, padded with infinities. Its range is cut into equal cells, so that a value's place among
 * the points is found in about one step: `before` counts the points in lower cells. */
typedef struct {
    float grid[MIXTURE_GRID + LANES], origin, scale, last;
    uint8_t before[GRID_CELLS];
} GridIndex;

typedef struct {
    void (*mark_short)(uint8_t *, const uint8_t *, const Test *, int, int);
    void (*mark_long)(uint64_t *, const uint8_t *, const Test *, int, int);
    void (*latent)(Noise *, float *, float *, const float *, const float *, int, const float *,
                   const float *, ptrdiff_t, int);
    void (*stream)(float *, const uint32_t *, const float *, const uint32_t *, float *, int, int, int);
    void (*gather)(const float *, const float *, const uint32_t *, int, const double *, double *, double *,
                   int);
    void (*paint)(float *, const int32_t *, int, int, float, int);
    void (*accumulate)(const double *, const float *, const int32_t *, double *, int);
    void (*revise)(float *, const float *, const float *, const double *, double *, int);
    void (*shift)(float *, const uint32_t *, int, const float *, int);
    void (*widen)(double *, const float *, ptrdiff_t);
    void (*make_masks)(uint8_t *, const uint8_t *, const Split *, int);
    void (*add_terms)(uint32_t *, const uint8_t *, const Term *, int);
    void (*cumulate)(uint32_t *, float, const double *, const float *, const float *, float *, int);
    void (*unbend)(float *, float, float, int);
    void (*sort)(float *, int);
    void (*mix)(const float *, ptrdiff_t, const float *, int, const float *, float *, float *);
    void (*mix_spots)(const float *, ptrdiff_t, int, const float *, int, const float *, float *, float *);
    void (*gaussian)(double *, double, ptrdiff_t);
    void (*matern)(double *, double *, double, ptrdiff_t);
} Kernels;

INLINE float float_of(uint32_t bits) { float x; memcpy(&x, &bits, 4); return x; }
INLINE uint32_t bits_of(float x) { uint32_t bits; memcpy(&bits, &x, 4); return bits; }
INLINE float smaller(float a, float b) { return a < b ? a : b; }
INLINE float larger(float a, float b) { return a > b ? a : b; }

/* Hide a constant. Told the ends of a clamp, GCC works out each end's result apart, at twice the cost. */
INLINE float opaque(float x) { volatile float hidden = x; return hidden; }

INLINE void order(float *low, float *high) {
    float a = *low, b = *high;
    *low = smaller(a, b), *high = larger(a, b);
}

/* 255 for a code from low to low + span, or a missing one if `missing` is 255; else 0. */
INLINE uint8_t goes_left(uint8_t code, uint8_t low, uint8_t span, uint8_t missing) {
    return ((uint8_t)(code - low) <= span ? 255 : 0) | ((code == MISSING ? 255 : 0) & missing);
}

INLINE Split split_of(int32_t column, int parent, int low, int high, int missing_left, int left) {
    int first = left ? low : high + 1, size = left ? high + 1 - low : 255 - high + low;
    if (missing_left && low == 0 && high < MISSING - 1) /* The range can wrap round to the missing code. */
        first -= left, size += left ? 1 : -1, missing_left = 0;
    Split split = {column, (uint8_t)parent, (uint8_t)(128 - first), missing_left != 0, (int8_t)(size - 128)};
    return split;
}

INLINE uint8_t in_range(uint8_t code, Split split) {
    return (int8_t)(code + split.bias) < split.limit ? 255 : 0;
}

/* Masks are read four bytes at a time, and shifts widen byte j of each word, which is faster than shuffles.
 * The rows are stored so that these bytes j make up quarter j of the tile. */
INLINE uint32_t word_at(const uint8_t *bytes) { uint32_t word; memcpy(&word, bytes, 4); return word; }
INLINE uint32_t widened(uint32_t word, int j) { return (uint32_t)((int32_t)(word << (24 - 8 * j)) >> 31); }
INLINE int byte_of_row(int row) {
    static const uint8_t places[4] = {0, 1, 2, 3}; /* in either byte order */
    return 4 * (row % (TILE / 4)) + (word_at(places) >> 8 * (row / (TILE / 4)) & 3);
}

INLINE uint32_t painted(float old, int k, int first, int last, float value) {
    uint32_t inside = -(uint32_t)((k >= first) & (k < last));
    return (bits_of(value) & inside) | (bits_of(old) & ~inside);
}

/* Series that vectorise where libm's functions would not. Each is good to a few units in the last place. */

/* log x for positive normal x: x = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)). */
INLINE float series_log(float x) {
    uint32_t bits = bits_of(x) + (0x3f800000u - 0x3f3504f3u);
    float m = float_of((bits & 0x007fffffu) + 0x3f3504f3u), e = (float)((int32_t)(bits >> 23) - 127);
    float t = (m - 1) / (m + 1), s = t * t;
    return e * 0.69314718f + t * (2 + s * (2.f / 3 + s * (2.f / 5 + s * (2.f / 7))));
}

/* sin x for |x| <= pi / 4. */
INLINE float series_sin(float x) {
    float s = x * x;
    return x * (1 + s * (-1.f / 6 + s * (1.f / 120 + s * (-1.f / 5040 + s * (1.f / 362880)))));
}

/* exp x = exp(r) 2^e, with x clamped to [-limit, limit]. The limit is at most 80. Returns r. */
INLINE float exp_reduced(float x, float limit, float *power) {
    x = smaller(larger(x, -limit), limit);
    int32_t biased = (int32_t)(x * 1.44269504f + 127.5f);
    float e = (float)(biased - 127);
    *power = float_of((uint32_t)biased << 23);
    return x - e * 0.693359375f + e * 2.12194440e-4f;
}

/* exp r for |r| <= log(2) / 2. */
INLINE float series_exp(float r) {
    return 1 + r * (1 + r * (.5f + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720))))));
}

/* exp(-x) in double precision, for x from 0 to 700. Adding 1.5 * 2^52 rounds to the power of two. */
INLINE double decayed(double x) {
    double shifted = 6755399441055744.0 - x * 1.4426950408889634, e = shifted - 6755399441055744.0, power;
    double r = -x - e * 0.693147180369123816 - e * 1.90821492927058770e-10, s = r * r;
    uint64_t bits;
    memcpy(&bits, &shifted, 8);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, 8);
    /* Padé's approximant of order 6, which is (even + odd) / (even - odd) */
    double even = 1 + s * (5. / 44 + s * (1. / 792 + s * (1. / 665280)));
    double odd = r * (.5 + s * (1. / 66 + s * (1. / 15840)));
    return power * (1 + 2 * odd / (even - odd));
}

/* Keep a squared distance from rounding below zero, and cap it where every kernel has died away. */
INLINE double capped(double squared, double cap) {
    squared = squared > 0 ? squared : 0;
    return squared < cap ? squared : cap;
}

#define NAME(f) portable_##f
#define TARGET
#include "loops.h"
#undef NAME
#undef TARGET

#if defined(__GNUC__) && defined(__x86_64__)
#define NAME(f) avx2_##f
#define TARGET __attribute__((target("avx2")))
#include "loops.h"
#undef NAME
#undef TARGET
static const Kernels *vector_kernels(void) { return __builtin_cpu_supports("avx2") ? &avx2_kernels : NULL; }
#else
static const Kernels *vector_kernels(void) { return NULL; }
#endif

#endif
