# The loops that several kernels share.

from libc.math cimport NAN, isnan

from nlpipm._native.memory cimport Int, Ints, Real, Reals, ints, reals, within


cdef struct Entries:
    Int count
    Ints rows, columns
    Reals values


cdef inline Entries entries(object matrix) except *:
    """Of a `Coordinates`. Its indices are checked where they are used."""
    rows, columns, values = matrix
    cdef Int count = len(values)
    return Entries(count, ints(rows, count), ints(columns, count), reals(values, count))


cdef inline Entries transposed(Entries a) noexcept:
    return Entries(a.count, a.columns, a.rows, a.values)


cdef inline int add_product(Entries a, Reals x, Int width, Reals out, Int height) except -1:
    """out += A x"""
    cdef Int e
    for e in range(a.count):
        out[within(a.rows[e], height)] += a.values[e] * x[within(a.columns[e], width)]
    return 0


cdef inline Real sum_of(Reals values, Int count) noexcept:
    cdef Real total = 0
    cdef Int i
    for i in range(count):
        total += values[i]
    return total


cdef inline Real dot_of(Reals a, Reals b, Int count) noexcept:
    cdef Real total = 0
    cdef Int i
    for i in range(count):
        total += a[i] * b[i]
    return total


cdef inline Real highest_of(Reals values, Int count, Real sign, Real floor) noexcept:
    """The largest of `floor` and `sign` times each entry, or NaN if an entry is."""
    cdef Real a = floor, b = floor, c = floor, d = floor  # Four chains run side by side.
    cdef Int i
    for i in range(0, count - 3, 4):
        a, b = max(a, sign * values[i]), max(b, sign * values[i + 1])
        c, d = max(c, sign * values[i + 2]), max(d, sign * values[i + 3])
    for i in range(count - count % 4, count):
        a = max(a, sign * values[i])
    return NAN if isnan(dot_of(values, values, count)) else max(a, b, c, d)


cdef inline Real largest_of(Reals values, Int count) noexcept:
    cdef Real a = 0, b = 0, c = 0, d = 0
    cdef Int i
    for i in range(0, count - 3, 4):
        a, b = max(a, abs(values[i])), max(b, abs(values[i + 1]))
        c, d = max(c, abs(values[i + 2])), max(d, abs(values[i + 3]))
    for i in range(count - count % 4, count):
        a = max(a, abs(values[i]))
    return NAN if isnan(dot_of(values, values, count)) else max(a, b, c, d)
