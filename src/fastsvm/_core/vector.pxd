cdef extern from "simd/kernels.h" nogil:
    ctypedef enum Smoother:
        pass

    ctypedef struct Kernels:
        const char* name
        void (*hinge)(
            Smoother, Py_ssize_t, const double*, double, double*, double*, double*
        ) noexcept nogil
        double (*dot)(Py_ssize_t, const double*, const double*) noexcept nogil
        double (*weighted_dot)(Py_ssize_t, const double*, const double*, const double*) noexcept nogil
        void (*axpy)(Py_ssize_t, double, const double*, double*) noexcept nogil
        void (*profile)(
            Py_ssize_t, const double*, const double*, const double*, double*
        ) noexcept nogil
        void (*combine)(
            Py_ssize_t, Py_ssize_t, const double*, const double**, const double*, double*
        ) noexcept nogil
        double (*shifted_dot)(Py_ssize_t, const double*, const double*, const double*) noexcept nogil
        void (*shifted_copy)(Py_ssize_t, double, const double*, const double*, double*) noexcept nogil
        void (*row_moments)(
            Py_ssize_t, Py_ssize_t, const double*, const double**, const double*, double*, double*
        ) noexcept nogil
        void (*row_powers)(
            Py_ssize_t, Py_ssize_t, const double*, const double**, const double*, Py_ssize_t,
            double*
        ) noexcept nogil
        void (*column_moments)(Py_ssize_t, const double*, double, const double*, double*) noexcept nogil
        Py_ssize_t (*first_hit)(
            Py_ssize_t, const double*, const double*, double, double, double, const double*,
            const double*, double*
        ) noexcept nogil

    const Kernels* fastsvm_kernels(int rank)


cdef const Kernels* simd
