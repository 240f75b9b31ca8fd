"""The choice of instruction set, and the smoothed hinge on arrays."""

import os

import numpy as np

KERNELS = ("gaussian", "logistic", "uniform", "epanechnikov")
SMOOTHERS = (*KERNELS, "logit")  # in the order of kernels.h


def available_paths():
    """The instruction sets that this CPU can run, fastest first."""
    names = []
    while fastsvm_kernels(len(names)) != NULL:
        names.append(fastsvm_kernels(len(names)).name.decode())
    return names


def current_path():
    """The instruction set in use."""
    return simd.name.decode()


def select_path(name):
    """Run every kernel on the named instruction set from now on."""
    global simd
    names = available_paths()
    if name not in names:
        raise ValueError(f"FASTSVM_SIMD is {name!r}, but this CPU offers only {names}.")
    simd = fastsvm_kernels(names.index(name))


def smoothed_hinge(const double[::1] margin, double bandwidth, kernel):
    """The loss, the score (minus the slope) and the curvature at each margin, as three rows."""
    cdef Smoother smoother = <Smoother><int>SMOOTHERS.index(kernel)
    result = np.empty((3, margin.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        simd.hinge(
            smoother, margin.shape[0], &margin[0], bandwidth, &out[0, 0], &out[1, 0], &out[2, 0]
        )
    return result


select_path(os.environ.get("FASTSVM_SIMD") or available_paths()[0])
