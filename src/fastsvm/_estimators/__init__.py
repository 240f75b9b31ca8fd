"""The scikit-learn face: parameters, fit and infer."""

from fastsvm._core.blas import require_32_bit_blas

require_32_bit_blas()  # before any kernel is imported
