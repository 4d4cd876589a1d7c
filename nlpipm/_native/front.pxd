from nlpipm._native.memory cimport Int, Ints, Real, Reals


# A dense symmetric matrix, of which the lower triangle counts, and what its elimination gives.
cdef struct Front:
    Reals entries  # By column, `stride` apart, with three spare columns.
    Int order
    Int stride  # A multiple of 4.
    Int summed  # The leading unknowns that are fully summed, and so may be pivots.
    Ints unknowns
    Reals unscaled  # Room for `summed` columns of L D, and four more entries.
    Real strict, lenient, tiny  # The two pivot thresholds, and what counts as zero.
    Int done  # The pivots taken. Their columns now hold L, with zeros from the diagonal up.
    Reals inverse  # Two entries of D's inverse for each pivot: on the diagonal, and below it.
    Int negative, zero


cdef void eliminate(Front *front) noexcept nogil
