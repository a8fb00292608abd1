# The vector loops of kernels.h, and the choice between their two builds.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, uint8_t, uint16_t, uint32_t, uint64_t

cdef extern from "kernels.h" nogil:
    enum:
        LANES
        MISSING
        MAX_BINS
        NOISE_BLOCK
        MIXTURE_GRID
        SPOTS
        TILE
        FLOATS_AHEAD

    ctypedef struct Noise:
        uint32_t state[4][16]
        int used

    ctypedef struct Test:
        int32_t column
        uint8_t low, high, missing_left
        uint64_t path, turns

    ctypedef struct Split:
        pass

    ctypedef struct Term:
        uint32_t value
        uint16_t mask, bin

    ctypedef struct Kernels:
        void mark_short(uint8_t*, const uint8_t*, const Test*, int, int) nogil
        void mark_long(uint64_t*, const uint8_t*, const Test*, int, int) nogil
        void latent(Noise*, float*, float*, const float*, const float*, int, const float*, const float*,
                    ptrdiff_t, int) nogil
        void stream(float*, const uint32_t*, const float*, const uint32_t*, float*, int, int, int) nogil
        void gather(const float*, const float*, const uint32_t*, int, const double*, double*, double*,
                    int) nogil
        void paint(float*, const int32_t*, int, int, float, int) nogil
        void accumulate(const double*, const float*, const int32_t*, double*, int) nogil
        void revise(float*, const float*, const float*, const double*, double*, int) nogil
        void shift(float*, const uint32_t*, int, const float*, int) nogil
        void widen(double*, const float*, ptrdiff_t) nogil
        void make_masks(uint8_t*, const uint8_t*, const Split*, int) nogil
        void add_terms(uint32_t*, const uint8_t*, const Term*, int) nogil
        void cumulate(uint32_t*, float, const double*, const float*, const float*, float*, int) nogil
        void unbend(float*, float, float, int) nogil
        void sort(float*, int) nogil
        void mix(const float*, ptrdiff_t, const float*, int, const float*, float*, float*) nogil
        void mix_spots(const float*, ptrdiff_t, int, const float*, int, const float*, float*, float*) nogil
        void gaussian(double*, double, ptrdiff_t) nogil
        void matern(double*, double*, double, ptrdiff_t) nogil

    Split split_of(int32_t, int, int, int, int, bint)
    int byte_of_row(int)
    void PREFETCH(const void*)
    const Kernels portable_kernels
    const Kernels* vector_kernels()

cdef const Kernels* kernels = &portable_kernels


def use_vector_path(bint wanted):
    """Choose AVX2, where the processor has it, or the portable loops. Both give the same numbers."""
    global kernels
    kernels = vector_kernels() if wanted and vector_kernels() != NULL else &portable_kernels


def path():
    """Name the loops in use."""
    return "portable" if kernels == &portable_kernels else "avx2"


use_vector_path(True)
