/* The loops of prediction. loops.h includes this file, once for each instruction set.
 *
 * A tile is TILE rows. A sheet holds a tile for each bin. A mask holds 0 or 255 for each row of a tile.
 * Masks, and the codes that they come from, keep their rows in the order of `byte_of_row`.
 */

/* Compute a section's masks. Mask 0 holds every row, and split i writes mask i + 1. */
TARGET static void NAME(make_masks)(uint8_t *masks, const uint8_t *__restrict x, const Split *splits, int n) {
    for (int s = 0; s < n; s++) {
        Split split = splits[s];
        const uint8_t *__restrict code = x + (size_t)TILE * split.column;
        const uint8_t *__restrict reach = masks + TILE * split.parent;
        uint8_t *__restrict mask = masks + TILE * (s + 1);
        if (split.toggles_missing) {
            NO_OVERLAP KEEP_LOOP for (int i = 0; i < TILE; i++)
                mask[i] = reach[i] & (in_range(code[i], split) ^ (code[i] == MISSING ? 255 : 0));
        } else {
            NO_OVERLAP for (int i = 0; i < TILE; i++) mask[i] = reach[i] & in_range(code[i], split);
        }
    }
}

/* Add a section's terms to the sheet of steps. Terms of one bin are adjacent, and come in pairs.
 * Unsigned sums wrap, so their order never matters. */
TARGET static void NAME(add_terms)(uint32_t *__restrict steps, const uint8_t *__restrict masks,
                                   const Term *terms, int n) {
    for (int t = 0; t < n; t += 2) {
        uint32_t *sum = steps + TILE * terms[t].bin, a = terms[t].value, b = terms[t + 1].value;
        const uint8_t *first = masks + TILE * terms[t].mask, *second = masks + TILE * terms[t + 1].mask;
        KEEP_LOOP for (int i = 0; i < TILE / 4; i++) {
            uint32_t p = word_at(first + 4 * i), q = word_at(second + 4 * i);
            for (int j = 0; j < 4; j++) sum[TILE / 4 * j + i] += (widened(p, j) & a) + (widened(q, j) & b);
        }
    }
}

/* Turn the steps into values by a running sum over the K bins, and leave the steps at zero. */
TARGET static void NAME(cumulate)(uint32_t *__restrict steps, float unit, const double *__restrict baseline,
                                  const float *__restrict location, const float *__restrict spread,
                                  float *__restrict sheet, int K) {
    uint32_t sum[TILE] = {0};
    for (int k = 0; k < K; k++, steps += TILE, sheet += TILE) {
        float base = (float)baseline[k];
        for (int i = 0; i < TILE; i++) {
            sum[i] += steps[i];
            steps[i] = 0;
            sheet[i] = location[i] + spread[i] * ((float)(int32_t)sum[i] * unit + base);
        }
    }
}

/* x becomes sinh(shift + scale x). */
TARGET static void NAME(unbend)(float *x, float shift, float scale, int n) {
    float limit = opaque(80);
    for (int i = 0; i < n; i++) {
        float t = shift + scale * x[i], s = t * t, power;
        float e = series_exp(exp_reduced(t, limit, &power));
        e *= power;
        float near_zero = t * (1 + s * (1.f / 6 + s * (1.f / 120 + s * (1.f / 5040))));
        x[i] = s < .16f ? near_zero : .5f * (e - 1 / e);
    }
}

/* Batcher's odd-even merge sort, written out so that the values stay in registers between comparisons.
 * MERGEn merges the two sorted halves of n values that start at bin a and lie r bins apart. */
#define ORDER(a, b) order(sheet + TILE * (a) + i, sheet + TILE * (b) + i);
#define PAIRS1(a, r) ORDER(a, a + r)
#define PAIRS3(a, r) PAIRS1(a, r) PAIRS1(a + 2 * r, r) PAIRS1(a + 4 * r, r)
#define PAIRS7(a, r) PAIRS3(a, r) PAIRS1(a + 6 * r, r) PAIRS3(a + 8 * r, r)
#define PAIRS15(a, r) PAIRS7(a, r) PAIRS1(a + 14 * r, r) PAIRS7(a + 16 * r, r)
#define MERGE4(a, r) PAIRS1(a, 2 * r) PAIRS1(a + r, 2 * r) PAIRS1(a + r, r)
#define MERGE8(a, r) MERGE4(a, 2 * r) MERGE4(a + r, 2 * r) PAIRS3(a + r, r)
#define MERGE16(a, r) MERGE8(a, 2 * r) MERGE8(a + r, 2 * r) PAIRS7(a + r, r)
#define MERGE32(a, r) MERGE16(a, 2 * r) MERGE16(a + r, 2 * r) PAIRS15(a + r, r)
#define SORT4(a) PAIRS1(a, 1) PAIRS1(a + 2, 1) MERGE4(a, 1)
#define SORT8(a) SORT4(a) SORT4(a + 4) MERGE8(a, 1)
#define SORT16(a) SORT8(a) SORT8(a + 8) MERGE16(a, 1)

/* Sort each row's K bins. Any K but the default goes through Batcher's merge exchange. */
TARGET static void NAME(sort)(float *sheet, int K) {
    if (K == 32) {
        for (int i = 0; i < TILE; i++) { SORT16(0) SORT16(16) MERGE32(0, 1) }
        return;
    }
    int top = 1;
    while (2 * top < K) top *= 2;
    for (int p = top; p; p /= 2)
        for (int q = 2 * top, r = 0, d = p; q > p; q /= 2, r = p, d = q - p)
            for (int k = 0; k < K - d; k++)
                if ((k & p) == r) {
                    NO_OVERLAP for (int i = 0; i < TILE; i++) ORDER(k, k + d)
                }
}

TARGET INLINE int32_t NAME(cell)(float value, float origin, float scale, float last) {
    return (int32_t)smaller(larger((value - origin) * scale, 0), last);
}

/* Write one draw's logit F at the grid. Segment k begins at the first grid point that is not below knot k.
 * It is written in whole vectors, and the next segment overwrites what ran past its end. */
TARGET INLINE void NAME(logits_at)(const float *__restrict knot, const float *__restrict logit, int K,
                                   const GridIndex *__restrict index, float *__restrict z) {
    const float *grid = index->grid;
    float slope[MAX_BINS];
    int32_t cell[MAX_BINS];
    for (int k = 0; k < K - 1; k++)
        slope[k] = (logit[k + 1] - logit[k]) / larger(knot[k + 1] - knot[k], 1e-20f);
    for (int k = 0; k < K; k++) cell[k] = NAME(cell)(knot[k], index->origin, index->scale, index->last);
    size_t first[MAX_BINS];
    first[0] = 0, first[K - 1] = MIXTURE_GRID;
    KEEP_LOOP for (int k = 1; k < K - 1; k++) {
        size_t j = index->before[cell[k]];
        j += grid[j] < knot[k];
        while (RARELY(grid[j] < knot[k])) j++;
        first[k] = j;
    }
    KEEP_LOOP for (int k = 0; k < K - 1; k++) {
        size_t start = first[k];
        do {
            KEEP_LOOP for (size_t j = 0; j < LANES; j++)
                z[start + j] = logit[k] + (grid[start + j] - knot[k]) * slope[k];
            start += LANES;
        } while (RARELY(start < first[k + 1]));
    }
}

/* Sum the CDFs of a row's n draws at an increasing grid into `below`, and their complements into `above`.
 * Each draw has K >= 2 sorted knots. Its logit F is linear between them, and its end segments run on. */
TARGET static void NAME(mix)(const float *__restrict knots, ptrdiff_t n, const float *__restrict logit, int K,
                             const float *__restrict grid, float *__restrict below, float *__restrict above) {
    enum { GROUP = 4 };
    GridIndex index;
    float z[GROUP][MIXTURE_GRID + LANES], limit = opaque(60);
    for (int j = 0; j < MIXTURE_GRID + LANES; j++) index.grid[j] = j < MIXTURE_GRID ? grid[j] : INFINITY;
    index.origin = grid[LANES], index.last = GRID_CELLS - 1;
    index.scale = index.last / larger(grid[MIXTURE_GRID - 1 - LANES] - index.origin, 1e-20f);
    for (int j = 0, filled = 0; j <= MIXTURE_GRID; j++) {
        int own = j < MIXTURE_GRID ? NAME(cell)(grid[j], index.origin, index.scale, index.last)
                                   : GRID_CELLS - 1;
        if (own >= filled) memset(index.before + filled, j, own + 1 - filled), filled = own + 1;
    }
    for (int j = 0; j < MIXTURE_GRID; j++) below[j] = above[j] = 0;
    for (ptrdiff_t first = 0; first < n; first += GROUP) {
        int size = n - first < GROUP ? (int)(n - first) : GROUP;
        for (int d = 0; d < size; d++)
            if (K == 32) NAME(logits_at)(knots + 32 * (first + d), logit, 32, &index, z[d]);
            else NAME(logits_at)(knots + K * (first + d), logit, K, &index, z[d]);
        for (int d = 0; d < size; d++) { /* Three short loops keep the processor busier than one long one. */
            float odds[MIXTURE_GRID], r[MIXTURE_GRID];
            for (int j = 0; j < MIXTURE_GRID; j++) r[j] = exp_reduced(z[d][j], limit, odds + j);
            for (int j = 0; j < MIXTURE_GRID; j++) odds[j] *= series_exp(r[j]);
            for (int j = 0; j < MIXTURE_GRID; j++) {
                float p = 1 / (1 + odds[j]);
                below[j] += odds[j] * p;
                above[j] += p;
            }
        }
    }
}

/* Add to the sums of `mix` at SPOTS values for each of `size` <= TILE rows, from one draw. Its knots lie
 * `stride` apart, and the other arrays are SPOTS by TILE. The arithmetic is that of `mix`, to the last bit. */
TARGET static void NAME(mix_spots)(const float *__restrict knots, ptrdiff_t stride, int size,
                                   const float *__restrict logit, int K, const float *__restrict value,
                                   float *__restrict below, float *__restrict above) {
    enum { ALL = SPOTS * TILE };
    int32_t segment[ALL];
    float left[ALL], right[ALL], bottom[ALL], top[ALL], odds[ALL], r[ALL], limit = opaque(60);
    int i = 0;
    for (; i + LANES <= size; i += LANES) {
        int32_t passed[SPOTS][LANES] = {{0}};
        for (int k = 1; k < K - 1; k++)
            for (int s = 0; s < SPOTS; s++)
                KEEP_LOOP for (int j = 0; j < LANES; j++)
                    passed[s][j] += knots[stride * k + i + j] <= value[TILE * s + i + j];
        for (int s = 0; s < SPOTS; s++) memcpy(segment + TILE * s + i, passed[s], sizeof passed[s]);
    }
    for (int s = 0; s < ALL; s += TILE) {
        for (int j = i; j < size; j++) {
            segment[s + j] = 0;
            for (int k = 1; k < K - 1; k++) segment[s + j] += knots[stride * k + j] <= value[s + j];
        }
        KEEP_LOOP for (int j = 0; j < size; j++) {
            ptrdiff_t k = segment[s + j];
            left[s + j] = knots[stride * k + j], right[s + j] = knots[stride * (k + 1) + j];
            bottom[s + j] = logit[k], top[s + j] = logit[k + 1];
        }
    }
    for (int s = 0; s < ALL; s += TILE) {
        for (int j = s; j < s + size; j++) {
            float slope = (top[j] - bottom[j]) / larger(right[j] - left[j], 1e-20f);
            r[j] = exp_reduced(bottom[j] + (value[j] - left[j]) * slope, limit, odds + j);
        }
        for (int j = s; j < s + size; j++) odds[j] *= series_exp(r[j]);
        for (int j = s; j < s + size; j++) {
            float p = 1 / (1 + odds[j]);
            below[j] += odds[j] * p;
            above[j] += p;
        }
    }
}

/* The centre's two covariance functions, from squared distances; see covariance.pxi. */
TARGET static void NAME(gaussian)(double *squared, double variance, ptrdiff_t n) {
    double cap = opaque(900);
    for (ptrdiff_t i = 0; i < n; i++) squared[i] = variance * decayed(capped(squared[i], cap) / 2);
}

TARGET static void NAME(matern)(double *__restrict squared, double *__restrict decay, double variance,
                                ptrdiff_t n) {
    double cap = opaque(900);
    for (ptrdiff_t i = 0; i < n; i++) {
        double r = sqrt(capped(squared[i], cap));
        decay[i] = variance * decayed(r);
        squared[i] = (1 + r) * decay[i];
    }
}
