# Vector instructions, without tying a build to one processor.

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define NLPIPM_LANES 4
    typedef double nlpipm_lanes __attribute__((vector_size(32), aligned(8), may_alias));
    #else
    #define NLPIPM_LANES 1
    typedef double nlpipm_lanes;
    #endif
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define NLPIPM_WIDE __attribute__((target_clones("fma", "default"), flatten)) void
    #else
    #define NLPIPM_WIDE void
    #endif
    """
    # `LANES` numbers that are added and multiplied at once. `LANES` divides 4.
    ctypedef double Lanes "nlpipm_lanes"
    enum:
        LANES "NLPIPM_LANES"
    Lanes ZEROS "((nlpipm_lanes){0})"

    # A function with this return type is compiled twice, and the loader picks the version with
    # 256-bit vectors where the processor has them.
    ctypedef void Wide "NLPIPM_WIDE"

ctypedef Lanes *Packed


cdef inline Packed packed(double *numbers) noexcept nogil:
    return <Packed> numbers


cdef inline double total(Packed lanes) noexcept nogil:
    cdef double *each = <double *> lanes
    return each[0] if LANES == 1 else (each[0] + each[2]) + (each[1] + each[3])
