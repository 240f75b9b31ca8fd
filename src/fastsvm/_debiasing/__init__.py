"""From a fit to intervals: expansion point, sums, directions, variance, diagnosis."""

from fastsvm._core.blas import require_32_bit_blas

require_32_bit_blas()  # before any kernel is imported
