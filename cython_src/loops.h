/* Plain loops for the compiler to vectorise. kernels.h includes this file once for each instruction set.
 *
 * K is the padded number of bins. A cell is K sums of w, then K sums of w e. A row of the table is R precisions
 * w, then R working residuals e, where R is K unless the table is thinned.
 */

/* Set a test's bit in the keys of the rows that reach its rule and go left. */
TARGET static void NAME(mark_long)(uint64_t *__restrict keys, const uint8_t *__restrict code,
                                   const Test *test, int bit, int n) {
    uint64_t path = test->path, turns = test->turns, value = (uint64_t)1 << bit;
    uint8_t low = test->low, span = test->high - low, missing = test->missing_left ? 255 : 0;
    for (int i = 0; i < n; i++)
        keys[i] |= (uint64_t)(int8_t)goes_left(code[i], low, span, missing) &
                   ((keys[i] & path) == turns ? value : 0);
}

/* The same for 16-bit keys, whose n low bytes come first and n high bytes next: 32 rows go at a time. */
TARGET static void NAME(mark_short)(uint8_t *__restrict keys, const uint8_t *__restrict code,
                                    const Test *test, int bit, int n) {
    int own = bit & 8, other = 8 - own;
    uint8_t *__restrict to = keys + (own ? n : 0);
    const uint8_t *__restrict beside = keys + (own ? 0 : n);
    uint8_t path = (uint8_t)(test->path >> own), turns = (uint8_t)(test->turns >> own);
    uint8_t far_path = (uint8_t)(test->path >> other), far_turns = (uint8_t)(test->turns >> other);
    uint8_t value = (uint8_t)(1 << (bit & 7));
    uint8_t low = test->low, span = test->high - low, missing = test->missing_left ? 255 : 0;
    if (!far_path && !missing) { /* the usual case, which needs half the instructions */
        for (int i = 0; i < n; i++)
            to[i] |= goes_left(code[i], low, span, 0) & ((to[i] & path) == turns ? value : 0);
        return;
    }
    for (int i = 0; i < n; i++) {
        uint8_t astray = ((to[i] & path) ^ turns) | ((beside[i] & far_path) ^ far_turns);
        to[i] |= goes_left(code[i], low, span, missing) & (astray ? 0 : value);
    }
}

/* Box-Muller: with R exponential and an angle uniform, R sin^2 and R cos^2 are independent chi-squares.
 * The angle covers an eighth of a turn, and a spare bit mirrors it. */
TARGET static void NAME(refill)(Noise *noise) {
    enum { HALF = NOISE_BLOCK / 2 };
    uint32_t s[4][2 * LANES], raw[2 * NOISE_BLOCK];
    memcpy(s, noise->state, sizeof s);
    for (int i = 0; i < 2 * NOISE_BLOCK; i += 2 * LANES)
        KEEP_LOOP for (int j = 0; j < 2 * LANES; j++) {
            uint32_t a = s[0][j], b = s[1][j], c = s[2][j] ^ a, d = s[3][j] ^ b;
            raw[i + j] = a + s[3][j];
            s[0][j] = a ^ d;
            s[1][j] = b ^ c;
            s[2][j] = c ^ (b << 9);
            s[3][j] = (d << 11) | (d >> 21);
        }
    memcpy(noise->state, s, sizeof s);
    for (int i = 0; i < HALF; i++) {
        float radius = -2 * series_log(((float)(int32_t)(raw[i] >> 1) + .5f) * (1.f / 2147483648.f));
        uint32_t turn = raw[HALF + i];
        float sine = series_sin(((float)(int32_t)(turn & 0x7fffffffu) + .5f) * (0.78539816f / 2147483648.f));
        float lesser = radius * (sine * sine), greater = radius - lesser;
        noise->chi2[i] = (int32_t)turn < 0 ? lesser : greater;
        noise->chi2[HALF + i] = (int32_t)turn < 0 ? greater : lesser;
    }
    for (int i = 0; i < NOISE_BLOCK; i++)
        noise->uniform[i] = (float)(int32_t)(raw[NOISE_BLOCK + i] >> 8) * (1.f / 16777216.f);
    noise->used = 0;
}

TARGET INLINE void NAME(latent_at)(Noise *noise, float *__restrict row, float *__restrict target,
                                   const float *y, const float *weight, int n,
                                   const float *__restrict half_count, const float *__restrict tilt,
                                   ptrdiff_t step, int K) {
    float f[MAX_BINS], W[MAX_BINS], G[MAX_BINS];
    for (int k = 0; k < K; k++) f[k] = target[k] - row[K + k], W[k] = G[k] = 0;
    for (int i = 0; i < n; i++, half_count += step, tilt += step) {
        if (noise->used + K > NOISE_BLOCK) NAME(refill)(noise);
        const float *chi2 = noise->chi2 + noise->used, *uniform = noise->uniform + noise->used;
        noise->used += K;
        for (int k = 0; k < K; k++) {
            /* w is inverse Gaussian with mean a / |u| and shape a^2, in a form that holds at u = 0.
             * The floor on h keeps w finite. */
            float a = weight[i] * half_count[k], u = y[i] - f[k], s = a * fabsf(u), chi = chi2[k];
            float h = larger(s + .5f * chi + sqrtf(chi * (s + .25f * chi)), 1e-9f);
            int first_root = uniform[k] * (h + s) <= h;
            float w = a * a * (first_root ? 1 : h) / (first_root ? h : larger(s * s, 1e-30f));
            W[k] += w;
            G[k] += w * u + a * tilt[k];
        }
    }
    for (int k = 0; k < K; k++) {
        float e = W[k] > 1e-30f ? G[k] / larger(W[k], 1e-30f) : 0;
        row[k] = W[k] > 1e-30f ? W[k] : 0;
        row[K + k] = e;
        target[k] = f[k] + e;
    }
}

/* Draw the latent precisions of the n observations that share a row. The row's fit is target - e,
 * before and after. `step` is 0 where all observations share their counts and tilts, else K. */
TARGET static void NAME(latent)(Noise *noise, float *row, float *target, const float *y, const float *weight,
                                int n, const float *half_count, const float *tilt, ptrdiff_t step, int K) {
    if (K == 32) NAME(latent_at)(noise, row, target, y, weight, n, half_count, tilt, step, 32);
    else if (K == 8) NAME(latent_at)(noise, row, target, y, weight, n, half_count, tilt, step, 8);
    else NAME(latent_at)(noise, row, target, y, weight, n, half_count, tilt, step, K);
}

TARGET INLINE void NAME(stream_row)(float *__restrict row, const float *__restrict change,
                                    float *__restrict W, float *__restrict G, int R) {
    for (int k = 0; k < R; k++) {
        float w = row[k], e = row[R + k] - change[k];
        row[R + k] = e;
        W[k] += w;
        G[k] += w * e;
    }
}

TARGET INLINE void NAME(stream_at)(float *rows, const uint32_t *old_cell, const float *change,
                                   const uint32_t *new_cell, float *cells, size_t n, size_t K, size_t R) {
    for (size_t i = 0, lane = 0; i < n; i++, lane = (lane + R) % K) {
        /* On a table that outgrows the cache, some processors do not read far enough ahead by themselves. */
        for (size_t k = 0; k < 2 * R; k += 16) PREFETCH(rows + 2 * (R * i + FLOATS_AHEAD) + k);
        float *cell = cells + 2 * K * new_cell[i] + lane;
        NAME(stream_row)(rows + 2 * R * i, change + K * old_cell[i] + lane, cell, cell + K, (int)R);
    }
}

/* One pass over n rows: apply the last batch's change of fit, and add each row to its new cell.
 * The rows take the cells' stretches of R lanes in turn. */
TARGET static void NAME(stream)(float *rows, const uint32_t *old_cell, const float *change,
                                const uint32_t *new_cell, float *cells, int n, int K, int R) {
    if (K == 32 && R == 32) NAME(stream_at)(rows, old_cell, change, new_cell, cells, n, 32, 32);
    else if (K == 32 && R == 8) NAME(stream_at)(rows, old_cell, change, new_cell, cells, n, 32, 8);
    else if (K == 8) NAME(stream_at)(rows, old_cell, change, new_cell, cells, n, 8, 8);
    else NAME(stream_at)(rows, old_cell, change, new_cell, cells, n, K, R);
}

TARGET INLINE void NAME(gather_at)(const float *cells, const float *change, const uint32_t *member, int n,
                                   const double *__restrict offset, double *__restrict sums,
                                   double *__restrict rest, size_t K) {
    float W[MAX_BINS], G[MAX_BINS];
    for (size_t k = 0; k < K; k++) W[k] = G[k] = 0;
    KEEP_LOOP for (int i = 0; i < n; i++) {
        const float *cell = cells + 2 * K * member[i], *d = change + K * member[i];
        for (size_t k = 0; k < K; k++) W[k] += cell[k], G[k] += cell[K + k] - cell[k] * d[k];
    }
    for (size_t k = 0; k < K; k++) {
        double w = W[k], g = G[k] - w * offset[k];
        sums[k] = w, sums[K + k] = g;
        rest[k] -= w, rest[K + k] -= g;
    }
}

/* Sum the listed cells, allowing for their change of fit so far, and take the sums off `rest`. */
TARGET static void NAME(gather)(const float *cells, const float *change, const uint32_t *member, int n,
                                const double *offset, double *sums, double *rest, int K) {
    if (K == 32) NAME(gather_at)(cells, change, member, n, offset, sums, rest, 32);
    else if (K == 8) NAME(gather_at)(cells, change, member, n, offset, sums, rest, 8);
    else NAME(gather_at)(cells, change, member, n, offset, sums, rest, K);
}

/* Set the lanes that hold the bins from `first` up to `last` to a value. */
TARGET static void NAME(paint)(float *__restrict lanes, const int32_t *__restrict bin, int first, int last,
                               float value, int K) {
    if (K == 32)
        for (int k = 0; k < 32; k++) lanes[k] = float_of(painted(lanes[k], bin[k], first, last, value));
    else
        for (int k = 0; k < K; k++) lanes[k] = float_of(painted(lanes[k], bin[k], first, last, value));
}

/* Write, for each bin edge, the sums over lower bins of w and of w (e + fit). */
TARGET static void NAME(accumulate)(const double *__restrict sums, const float *__restrict fit,
                                    const int32_t *__restrict lane, double *__restrict running, int K) {
    double partial[MAX_BINS], W = 0, G = 0;
    for (int k = 0; k < K; k++) partial[k] = sums[K + k] + sums[k] * fit[k];
    running[0] = running[1] = 0;
    for (int k = 0; k < K; k++) {
        running[2 * k + 2] = W += sums[lane[k]];
        running[2 * k + 3] = G += partial[lane[k]];
    }
}

/* A group's fit becomes `now`. Take the change off the total of w e, and leave in `fit` the part of it that
 * is not `common`. */
TARGET static void NAME(revise)(float *__restrict fit, const float *__restrict now,
                                const float *__restrict common, const double *__restrict W,
                                double *__restrict G, int K) {
    for (int k = 0; k < K; k++) {
        float change = now[k] - fit[k];
        G[k] -= W[k] * change;
        fit[k] = change - common[k];
    }
}

/* Add `by` to the change of fit of the listed cells. */
TARGET static void NAME(shift)(float *__restrict change, const uint32_t *__restrict member, int n,
                               const float *__restrict by, int K) {
    if (K == 32)
        for (int i = 0; i < n; i++) {
            float *d = change + (size_t)32 * member[i];
            for (int k = 0; k < 32; k++) d[k] += by[k];
        }
    else
        for (int i = 0; i < n; i++) {
            float *d = change + (size_t)K * member[i];
            for (int k = 0; k < K; k++) d[k] += by[k];
        }
}

TARGET static void NAME(widen)(double *__restrict total, const float *__restrict part, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) total[i] += part[i];
}

#include "predict_loops.h"

static const Kernels NAME(kernels) = {
    NAME(mark_short), NAME(mark_long),  NAME(latent),   NAME(stream), NAME(gather),
    NAME(paint),      NAME(accumulate), NAME(revise),   NAME(shift),  NAME(widen),
    NAME(make_masks), NAME(add_terms),  NAME(cumulate), NAME(unbend), NAME(sort),
    NAME(mix),        NAME(mix_spots),  NAME(gaussian), NAME(matern),
};
