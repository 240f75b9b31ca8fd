# What code without the GIL needs from its surroundings: memory, and a way to be stopped.

from libc.stdint cimport uintptr_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset


# Blocks that are freed together. Each begins with a link to the one before.
cdef struct Arena:
    void* last


cdef inline void* allocate(Arena* arena, size_t size) except NULL nogil:
    """Uninitialised memory that starts on a cache line."""
    cdef void** block = <void**>malloc(size + 64)
    if block == NULL:
        with gil:
            raise MemoryError(f"Unable to allocate {size / 1e6:.0f} MB.")
    block[0] = arena.last
    arena.last = block
    return <void*>((<uintptr_t>block + 64) & ~<uintptr_t>63)


cdef inline double* doubles(Arena* arena, Py_ssize_t count) except NULL nogil:
    return <double*>allocate(arena, count * sizeof(double))


cdef inline double* zeros(Arena* arena, Py_ssize_t count) except NULL nogil:
    return <double*>memset(doubles(arena, count), 0, count * sizeof(double))


cdef inline Py_ssize_t* indices(Arena* arena, Py_ssize_t count) except NULL nogil:
    return <Py_ssize_t*>allocate(arena, count * sizeof(Py_ssize_t))


cdef inline void release(Arena* arena) noexcept nogil:
    cdef void* block
    while arena.last != NULL:
        block = arena.last
        arena.last = (<void**>block)[0]
        free(block)


cdef inline int spend(double* work, double operations) except -1 nogil:
    """Count work, and every few tens of milliseconds ask whether to go on."""
    work[0] += operations
    if work[0] > 5e7:
        work[0] = 0
        with gil:
            __import__("fastsvm._core.interrupt", fromlist=["checkpoint"]).checkpoint()
    return 0
