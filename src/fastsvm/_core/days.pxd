cpdef double as_days(value, bint is_date) except? -1
