"""One date or duration as a number of days, fast enough for a record."""

cimport numpy as cnp
from cpython cimport datetime as dt
from libc.math cimport INFINITY, NAN

from datetime import datetime

cnp.import_array()
dt.import_datetime()

cdef double SECONDS = 86400
cdef long EPOCH = 719163  # the ordinal of 1970-01-01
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
    elif value is None or is_missing(value):
        return NAN
    if cnp.is_datetime64_object(value) if is_date else cnp.is_timedelta64_object(value):
        return numpy_days(value, is_date)
    if is_date and dt.PyDateTime_Check(value):
        return (<long>value.toordinal() - EPOCH) - zone(value) + clock(
            dt.datetime_hour(value), dt.datetime_minute(value), dt.datetime_second(value),
            dt.datetime_microsecond(value),
        )
    if is_date and dt.PyDate_Check(value):
        return value.toordinal() - EPOCH
    if not is_date and dt.PyDelta_Check(value):
        return value.total_seconds() / SECONDS
    if not is_date and dt.PyTime_Check(value):
        return clock(value.hour, value.minute, value.second, value.microsecond) - zone(value)
    if is_date and type(value).__name__ == "Period":
        return as_days(value.start_time, True)
    return INFINITY


cdef bint is_missing(value) except -1:
    """NaN and NaT differ from themselves, and pandas' NA cannot say."""
    differs = value != value
    return differs is not False and (differs is value or bool(differs))


cdef inline double clock(int hour, int minute, int second, int microsecond) noexcept:
    return (3600 * hour + 60 * minute + second + microsecond / 1e6) / SECONDS


cdef inline double zone(value) except? -1:
    offset = None if value.tzinfo is None else value.utcoffset()
    return 0 if offset is None else offset.total_seconds() / SECONDS


cdef double numpy_days(value, bint is_date) except? -1:
    cdef cnp.PyArray_DatetimeMetaData unit = (<cnp.PyDatetimeScalarObject*>value).obmeta
    cdef double count = <double>cnp.get_datetime64_value(value) * unit.num
    if unit.base == cnp.NPY_FR_D:
        return count
    if cnp.NPY_FR_s <= unit.base <= cnp.NPY_FR_ns:
        return count / (SECONDS * 1000.0 ** <int>(unit.base - cnp.NPY_FR_s))
    return numpy_days(value.astype("M8[s]" if is_date else "m8[s]"), is_date)
