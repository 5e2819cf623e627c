"""NumPy arrays as plain pointers, and room to work in."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New
from libc.stdlib cimport free
from libc.string cimport memset, strchr
from posix.stdlib cimport posix_memalign

import numpy as np

cdef extern from *:
    """
    #ifndef MPIENKPF_CHECKED
    #define MPIENKPF_CHECKED 0
    #endif
    """
    bint MPIENKPF_CHECKED
    bint PY_LITTLE_ENDIAN


cdef void *address(object array, const char *codes) except? NULL:
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef const char *code = view.format
    if code[0] in b"@=" or code[0] == (c"<" if PY_LITTLE_ENDIAN else c">"):
        code += 1
    cdef bint fits = strchr(codes, code[0]) != NULL and view.itemsize == (4 if code[0] == c"f" else 8)
    cdef void *data = view.buf
    PyBuffer_Release(&view)
    if not fits:
        raise TypeError(f"a kernel got an array of {array.dtype}")
    return data


cdef void *scratch(list keep, long count) except NULL:
    if MPIENKPF_CHECKED:
        return _exact_scratch(keep, count)
    room = np.zeros(count + 16)
    keep.append(room)
    return <void *> ((<size_t> doubles(room) + 63) & ~<size_t> 63)


cdef void *_exact_scratch(list keep, long count) except NULL:
    """With no slack at either end, so that the sanitizer sees an overrun by a single number."""
    cdef void *room = NULL
    if posix_memalign(&room, 64, max(8 * count, 1)):
        raise MemoryError
    keep.append(PyCapsule_New(room, NULL, _release))
    return memset(room, 0, 8 * count)


cdef void _release(object capsule) noexcept:
    free(PyCapsule_GetPointer(capsule, NULL))
