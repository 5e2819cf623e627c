# Perturbations that are drawn only if they are needed.

# Replaces an item's promise, (2, padded k), by its numbers. It leaves numbers as they are.
cdef void redeem(double *noise, long k) noexcept nogil
