/* Blocks of zeroed memory. On Linux, large ones come straight from the system and go straight back to it.
 *
 * Each stage of a fit builds its tables on a new thread. glibc's allocator keeps a pool for each thread, and
 * holds on to freed blocks of up to 32 MB, so through calloc the process would grow at every stage. */
#ifndef IQBART_BLOCKS_H
#define IQBART_BLOCKS_H

#include <stdlib.h>

#ifdef __linux__
#include <sys/mman.h>
#define LARGE_BLOCK (1 << 20)
#endif

static void *take_block(size_t size) {
#ifdef __linux__
    if (size >= LARGE_BLOCK) {
        void *block = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        return block == MAP_FAILED ? NULL : block;
    }
#endif
    return calloc(size, 1);
}

/* `size` must be the size that the block was taken with. */
static void release_block(void *block, size_t size) {
#ifdef __linux__
    if (size >= LARGE_BLOCK) {
        munmap(block, size);
        return;
    }
#endif
    free(block);
}

#endif
