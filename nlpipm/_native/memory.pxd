# Checked pointers into NumPy arrays. A pointer is valid for as long as its array is referenced.

cimport numpy as cnp
from libc.string cimport memcpy

ctypedef Py_ssize_t Int
ctypedef double Real
ctypedef Py_ssize_t *Ints
ctypedef double *Reals


cdef inline void *checked(object array, int kind, Int length) except NULL:
    cdef int given = cnp.PyArray_TYPE(array) if cnp.PyArray_Check(array) else cnp.NPY_OBJECT
    cdef bint is_right = given == kind or cnp.PyArray_EquivTypenums(given, kind)
    if not (is_right and cnp.PyArray_ISCARRAY_RO(array)):
        raise TypeError("a kernel needs contiguous arrays of float64 or intp")
    if cnp.PyArray_SIZE(array) != length:
        raise ValueError(f"a kernel expected {length} entries, and got {cnp.PyArray_SIZE(array)}")
    return cnp.PyArray_DATA(array)


cdef inline Reals reals(object array, Int length) except NULL:
    return <Reals> checked(array, cnp.NPY_DOUBLE, length)


cdef inline Ints ints(object array, Int length) except NULL:
    return <Ints> checked(array, cnp.NPY_INTP, length)


cdef inline Ints indices(object array, Int length, Int limit) except NULL:
    """Each entry must lie in range(limit)."""
    cdef Ints data = ints(array, length)
    cdef Int i
    cdef bint is_outside = False
    for i in range(length):
        is_outside |= <size_t> data[i] >= <size_t> limit
    if is_outside:
        raise IndexError(f"a kernel was given an index outside range({limit})")
    return data


cdef inline Ints offsets(object array, Int count, Int total) except NULL:
    """The starts of `count` lists, which together hold `total` entries."""
    cdef Ints data = indices(array, count + 1, total + 1)
    cdef Int i
    cdef bint is_wrong = data[0] != 0 or data[count] != total
    for i in range(count):
        is_wrong |= data[i] > data[i + 1]
    if is_wrong:
        raise IndexError("a kernel was given row starts that do not cover its entries in order")
    return data


cdef inline object empty(Int length, int kind):
    return cnp.PyArray_EMPTY(1, <cnp.npy_intp *> &length, kind, False)


cdef inline object empty_reals(Int length):
    return empty(length, cnp.NPY_DOUBLE)


cdef inline Reals new_reals(list owner, Int length) except NULL:
    """Zeros, which live as long as `owner`."""
    owner.append(cnp.PyArray_ZEROS(1, <cnp.npy_intp *> &length, cnp.NPY_DOUBLE, False))
    return <Reals> cnp.PyArray_DATA(owner[len(owner) - 1])


cdef inline Ints new_ints(list owner, Int length, Int value) except NULL:
    owner.append(empty(length, cnp.NPY_INTP))
    cdef Ints data = <Ints> cnp.PyArray_DATA(owner[len(owner) - 1])
    cdef Int i
    for i in range(length):
        data[i] = value
    return data


cdef inline void *room(list owner, Int place, Int length) except NULL:
    """The array `owner[place]`, grown to hold `length` entries. It keeps what it held."""
    cdef cnp.ndarray old = <cnp.ndarray> owner[place]
    if cnp.PyArray_DIM(old, 0) >= length:
        return cnp.PyArray_DATA(old)
    owner[place] = empty(length + length // 2, cnp.PyArray_TYPE(old))
    return memcpy(cnp.PyArray_DATA(owner[place]), cnp.PyArray_DATA(old), cnp.PyArray_NBYTES(old))


cdef inline object vector(object given):
    """Any sequence of numbers, as an array that `reals` accepts."""
    if cnp.PyArray_Check(given) and cnp.PyArray_TYPE(given) == cnp.NPY_DOUBLE:
        if cnp.PyArray_ISCARRAY_RO(given):
            return given
    return cnp.PyArray_FROMANY(given, cnp.NPY_DOUBLE, 1, 1, cnp.NPY_ARRAY_CARRAY_RO)


cdef inline Int within(Int index, Int limit) except -1:
    """A check that costs almost nothing inside a loop that reads through indices anyway."""
    if <size_t> index >= <size_t> limit:
        outside()
        return -1
    return index


cdef inline void outside():
    raise IndexError("a kernel was given an index outside its array")
