"""The draw of Thiele-Innes constants near face-on orbits."""

from libc.math cimport log, sqrt

from kimapipe.simd.kernels cimport LANES


cdef double favour_face_on(double* factors, int m, int first, const double* abfg) noexcept nogil:
    """Warp one lane's draw of A, B, F, G towards face-on orbits. Returns the log Jacobian.

    The constants are a direct and a retrograde circle, and the geometric priors grow as 1 / r
    when either radius r vanishes, which would give the weights an infinite variance. Moving r to
    r² / reach, within a reach that the data cannot resolve, cancels that exactly.

    Args:
        factors: This lane of the packed factorisation; its last row is written.
        m: The number of integrated coefficients.
        first: The index of A among them.
        abfg: This lane of the four blocks of drawn constants, in mas; read.
    """
    cdef double shift[4]
    cdef double factor[4][4]
    cdef double trace = 0, jacobian = 1, reach2, x, y, squeeze
    cdef int i, j, sense
    for i in range(4):
        shift[i] = 0
        for j in range(i + 1):
            factor[i][j] = factors[((first + i) * (first + i + 1) // 2 + first + j) * LANES]
            trace += factor[j][j] * (1 if i == j else factor[i][j] ** 2)
    reach2 = 2 / trace
    for sense in range(-1, 2, 2):
        x = 0.5 * (abfg[0] + sense * abfg[3 * LANES])
        y = 0.5 * (abfg[LANES] - sense * abfg[2 * LANES])
        if 0 < x * x + y * y < reach2:
            squeeze = sqrt((x * x + y * y) / reach2)
            jacobian *= 2 * squeeze * squeeze
            x, y = x * (squeeze - 1), y * (squeeze - 1)
            shift[0] += x
            shift[1] += y
            shift[2] -= sense * y
            shift[3] += sense * x
    if jacobian == 1:
        return 0
    # The last row is L' times the coefficients; shifting it carries the earlier ones along.
    for j in range(4):
        for i in range(j, 4):
            factors[(m * (m + 1) // 2 + first + j) * LANES] += (
                shift[i] * (1 if i == j else factor[i][j])
            )
    return log(jacobian)
