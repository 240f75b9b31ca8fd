ctypedef const double* In
ctypedef double* Out


cdef extern from "simd/kernels.h" nogil:
    ctypedef enum Smoother:
        pass

    ctypedef struct Lines:
        const double* data
        Py_ssize_t count, size, pitch, ahead

    ctypedef struct Kernels:
        const char* name
        void (*hinge)(Smoother, Py_ssize_t, In, double, Out, Out, Out) nogil
        void (*weigh)(Py_ssize_t, In, In, In, Py_ssize_t, Out, Out, Out) nogil
        void (*miss)(Py_ssize_t, In, In, In, Out) nogil
        double (*dot)(Py_ssize_t, In, In) nogil
        void (*dots)(Py_ssize_t, Py_ssize_t, In*, In, Out) nogil
        void (*axpy)(Py_ssize_t, double, In, Out) nogil
        void (*profile)(Py_ssize_t, In, In, In, In, Out) nogil
        void (*combine)(Py_ssize_t, Py_ssize_t, In, In*, In, Out) nogil
        void (*project)(Lines, Lines, Out, Py_ssize_t) nogil
        void (*mix)(Lines, Lines, Out, Py_ssize_t) nogil
        double (*shifted_dot)(Py_ssize_t, In, In, In) nogil
        double (*distance)(Py_ssize_t, In, In, In, In) nogil
        void (*shifted_copy)(Py_ssize_t, double, In, In, Out) nogil
        double (*single_dot)(Py_ssize_t, const float*, In) nogil
        void (*single_axpy)(Py_ssize_t, double, const float*, Out) nogil
        void (*single_shifted_copy)(Py_ssize_t, double, const float*, In, Out) nogil
        double (*rough_dot)(Py_ssize_t, const float*, const float*) nogil
        void (*rough_axpy)(Py_ssize_t, double, const float*, float*) nogil
        void (*row_moments)(Py_ssize_t, Py_ssize_t, In, In*, In, Out) nogil
        void (*row_powers)(Py_ssize_t, Py_ssize_t, In*, In*, In, Py_ssize_t, Out) nogil
        void (*column_moments)(Py_ssize_t, In, double, In, Out) nogil
        void (*column_powers)(Py_ssize_t, In, In*, Out) nogil
        Py_ssize_t narrow
        void (*gram)(Py_ssize_t, Py_ssize_t, In, Py_ssize_t, Out) nogil
        Py_ssize_t (*first_hit)(Py_ssize_t, In, In, double, double, double, In, In) nogil

    const Kernels* fastsvm_kernels(int rank)


cdef const Kernels* simd
