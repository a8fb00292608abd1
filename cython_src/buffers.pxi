# Memory that grows without the GIL, and a map from keys to consecutive numbers.

cimport cython
from libc.stdint cimport uint8_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memcpy

cdef extern from "blocks.h" nogil:
    void* take_block(size_t)
    void release_block(void*, size_t)

cdef enum:
    DIRECT_BITS = 16  # keys up to this length index an array; longer ones are hashed


@cython.final
cdef class Buffer:
    """Bytes aligned to a cache line, zero until written."""

    cdef void* block
    cdef void* data
    cdef size_t size

    def __dealloc__(self):
        release_block(self.block, self.size + 64)

    cdef inline void* reserve(self, size_t size) except NULL nogil:
        """Return the data with room for `size` bytes. Growing keeps the contents but moves them."""
        if size <= self.size and self.data != NULL:
            return self.data
        size = max(size, 2 * self.size)
        cdef void* block = take_block(size + 64)
        if block == NULL:
            with gil:
                raise MemoryError("The sampler ran out of memory. Lower nthread, ntau or the number of rows.")
        cdef void* data = <void*> ((<uintptr_t> block + 63) & ~(<uintptr_t> 63))
        if self.size:
            memcpy(data, self.data, self.size)
        release_block(self.block, self.size + 64)
        self.block, self.data, self.size = block, data, size
        return data


@cython.final
cdef class Numbering:
    """Gives keys the numbers 0, 1, 2, ... in order of first appearance."""

    cdef Buffer slot_memory, key_memory, used_memory
    cdef uint32_t* slot  # a key's number plus one, or zero
    cdef uint64_t* key  # by number
    cdef uint32_t* used  # by number: its slot
    cdef uint32_t count
    cdef int hash_bits  # zero when keys index the slots directly

    def __cinit__(self):
        self.slot_memory, self.key_memory, self.used_memory = Buffer(), Buffer(), Buffer()

    cdef int restart(self, int bits, size_t most) except -1 nogil:
        """Forget all keys, and prepare for `most` keys of `bits` bits."""
        cdef uint32_t i
        for i in range(self.count):
            self.slot[self.used[i]] = 0
        self.count = self.hash_bits = 0
        if bits > DIRECT_BITS:
            while (<size_t> 1 << self.hash_bits) < 2 * most:
                self.hash_bits += 1
            bits = self.hash_bits
        most = min(most, <size_t> 1 << bits)
        self.slot = <uint32_t*> self.slot_memory.reserve(sizeof(uint32_t) << bits)
        self.key = <uint64_t*> self.key_memory.reserve(sizeof(uint64_t) * most)
        self.used = <uint32_t*> self.used_memory.reserve(sizeof(uint32_t) * most)
        return 0

    cdef inline uint32_t add(self, uint64_t key, size_t at) noexcept nogil:
        self.key[self.count] = key
        self.used[self.count] = <uint32_t> at
        self.count += 1
        self.slot[at] = self.count
        return self.count

    cdef void number_short(self, const uint8_t* keys, int n, uint32_t* out) noexcept nogil:
        """Write the number of each 16-bit key, given as n low bytes and then n high bytes."""
        cdef uint32_t* slot = self.slot
        cdef uint32_t found
        cdef int i
        for i in range(n):
            out[i] = keys[i] | keys[n + i] << 8
        for i in range(n):
            found = slot[out[i]]
            out[i] = (found if found else self.add(out[i], out[i])) - 1

    cdef void number(self, const uint64_t* keys, int shift, uint64_t mask, int n,
                     uint32_t* out) noexcept nogil:
        """Write the number of each `(key >> shift) & mask`."""
        cdef uint32_t* slot = self.slot
        cdef uint64_t key
        cdef uint32_t found
        cdef size_t at
        cdef int i
        if self.hash_bits == 0:
            for i in range(n):
                key = (keys[i] >> shift) & mask
                found = slot[key]
                out[i] = (found if found else self.add(key, key)) - 1
            return
        for i in range(n):
            key = (keys[i] >> shift) & mask
            at = (key * 0x9E3779B97F4A7C15ULL) >> (64 - self.hash_bits)
            while slot[at] and self.key[slot[at] - 1] != key:
                at = (at + 1) & ((<size_t> 1 << self.hash_bits) - 1)
            out[i] = (slot[at] if slot[at] else self.add(key, at)) - 1
