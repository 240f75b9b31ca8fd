"""One date or duration as a number of days, fast enough for a record."""

cimport numpy as cnp
from cpython cimport datetime as dt
from libc.math cimport INFINITY, NAN
from libc.stdint cimport INT64_MIN

from datetime import datetime

cnp.import_array()
dt.import_datetime()

cdef double SECONDS = 86400
cdef long EPOCH = 719469  # 1970-01-01, in the count of civil_days
cdef object from_text = datetime.fromisoformat


cpdef double as_days(value, bint is_date) except? -1:
    """A date counts from 1970-01-01 UTC, and is taken as UTC if it has no zone. A time of day is a
    duration. NaN for what is missing, and infinity for what is not of the kind asked."""
    if isinstance(value, str):
        if not value.strip():
            return NAN
        try:
            value = from_text(value.strip())
        except ValueError:
            return INFINITY
    if dt.PyDateTime_Check(value) and dt.datetime_year(value) > 1:  # pandas' NaT has the year 1
        if not is_date:
            return INFINITY
        if value.tzinfo is not None:
            return value.timestamp() / SECONDS
        return civil_days(value) + clock(
            dt.datetime_hour(value), dt.datetime_minute(value), dt.datetime_second(value),
            dt.datetime_microsecond(value),
        )
    if dt.PyDelta_Check(value):
        return INFINITY if is_date else value.total_seconds() / SECONDS
    if cnp.is_datetime64_object(value) if is_date else cnp.is_timedelta64_object(value):
        return numpy_days(value, is_date)
    if value is None or type(value).__name__ == "NAType" or value != value:
        return NAN
    if is_date and dt.PyDate_Check(value):
        return civil_days(value)
    if not is_date and dt.PyTime_Check(value):
        return clock(value.hour, value.minute, value.second, value.microsecond) - zone(value)
    if is_date and type(value).__name__ == "Period":
        return as_days(value.start_time, True)
    return INFINITY


cdef inline double civil_days(value) except? -1:
    """Years are counted from March, which puts a leap day last."""
    cdef long month = dt.date_month(value), year = <long>value.year - (month < 3)
    cdef long within = (153 * ((month + 9) % 12) + 2) // 5 + dt.date_day(value)
    return 365 * year + year // 4 - year // 100 + year // 400 + within - EPOCH


cdef inline double clock(int hour, int minute, int second, int microsecond) noexcept:
    return (3600 * hour + 60 * minute + second + microsecond / 1e6) / SECONDS


cdef inline double zone(value) except? -1:
    offset = None if value.tzinfo is None else value.utcoffset()
    return 0 if offset is None else offset.total_seconds() / SECONDS


cdef double numpy_days(value, bint is_date) except? -1:
    cdef cnp.PyArray_DatetimeMetaData unit = (<cnp.PyDatetimeScalarObject*>value).obmeta
    cdef double count = <double>cnp.get_datetime64_value(value) * unit.num
    if cnp.get_datetime64_value(value) == INT64_MIN:
        return NAN
    if unit.base == cnp.NPY_FR_D:
        return count
    if cnp.NPY_FR_s <= unit.base <= cnp.NPY_FR_ns:
        return count / (SECONDS * 1000.0 ** <int>(unit.base - cnp.NPY_FR_s))
    return numpy_days(value.astype("M8[s]" if is_date else "m8[s]"), is_date)
