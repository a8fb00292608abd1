# Scalar random numbers, from a NumPy bit generator that one chain owns.

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport sqrt
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential, random_standard_normal


cdef bitgen_t* bits_behind(generator) except NULL:
    return <bitgen_t*> PyCapsule_GetPointer(generator.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t* rng) noexcept nogil:
    return rng.next_double(rng.state)


cdef inline int below(bitgen_t* rng, int n) noexcept nogil:
    return <int> (uniform(rng) * n)


cdef inline bint accepts(bitgen_t* rng, double log_probability) noexcept nogil:
    return log_probability >= 0 or random_standard_exponential(rng) > -log_probability


cdef double truncated_normal(bitgen_t* rng, double low, double high) noexcept nogil:
    """Draw a standard normal within [low, high], by rejection from whichever envelope fits."""
    cdef double z, rate, mode
    if not low < high:
        return low
    if high <= 0:
        return -truncated_normal(rng, -high, -low)
    mode = max(low, 0.0)
    if (high - low) * max(mode, 0.5) < 1:
        while True:
            z = low + (high - low) * uniform(rng)
            if accepts(rng, 0.5 * (mode - z) * (mode + z)):
                return z
    if low < 0:
        while True:
            z = random_standard_normal(rng)
            if low <= z <= high:
                return z
    rate = 0.5 * (low + sqrt(low * low + 4))
    while True:
        z = low + random_standard_exponential(rng) / rate
        if z <= high and accepts(rng, -0.5 * (z - rate) * (z - rate)):
            return z


def truncated_normals(generator, double low, double high, int size):
    """Draw from `truncated_normal`, so that it can be tested alone."""
    cdef bitgen_t* rng = bits_behind(generator)
    return [truncated_normal(rng, low, high) for _ in range(size)]
