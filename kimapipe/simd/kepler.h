/* Kepler's equation, and the columns through which an orbit enters the linear model. */

/* Each statement is carried out for several rows in turn, since one row alone is a long chain of
 * dependent operations that would leave the processor waiting. More would not fit the registers. */
#define IN_TURN 4
#define EACH_ROW UNROLLED for (int k = 0; k < IN_TURN; k++)

static const double inverse_factorial[] = {
    1., 1., 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880,
    1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800, 1. / 87178291200,
    1. / 1307674368000, 1. / 20922789888000, 1. / 355687428096000, 1. / 6402373705728000,
    1. / 121645100408832000., 1. / 2432902008176640000.};

/* The start needs only single precision, in which one register holds twice as many numbers. */
typedef float rough __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t rough_bits __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef float rough_vec __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
#define ROUGH_AT(blocks, row) (*(rough_vec *)((float *)&(blocks)[row] + lane))
#define AS(type, x) __builtin_convertvector(x, type)

/* Markley's (1995) cubic gives E to 5e-4 for a mean anomaly m in [0, pi]. Its roots need only be
 * good to 2e-5: halving or thirding the bit pattern does so to the exponent, and one series step
 * in the residual h refines that, several times faster than the exact functions.
 *
 * Args:
 *     orbit: Read: blocks of e, 1 - e and Markley's 1.6 pi / ((pi^2 - 6) (1 + e)).
 *     m: Read: mean anomalies in radians, IN_TURN blocks.
 *     anomaly: Written: eccentric anomalies in radians, IN_TURN blocks.
 */
HELPER void starting_anomaly(const rough *orbit, const rough *m, rough *anomaly) {
    const float pi = PI, least = 3 * PI * PI / (PI * PI - 6);
    rough e = orbit[0], gap = orbit[1], slope = orbit[2];
    rough d[IN_TURN], q[IN_TURN], r[IN_TURN], x[IN_TURN], y[IN_TURN], h[IN_TURN];
    EACH_ROW x[k] = least + slope * (pi - m[k]);
    EACH_ROW d[k] = 3.f * gap + x[k] * e;
    EACH_ROW x[k] *= d[k];
    EACH_ROW q[k] = 2.f * gap * x[k] - m[k] * m[k];
    EACH_ROW r[k] = m[k] * (3.f * x[k] * (d[k] - gap) + m[k] * m[k]);
    /* x = r + sqrt(q^3 + r^2) */
    EACH_ROW x[k] = q[k] * q[k] * q[k] + r[k] * r[k];
    EACH_ROW y[k] = (rough)(0x5f375a86 - ((rough_bits)x[k] >> 1));
    EACH_ROW x[k] *= y[k];
    EACH_ROW h[k] = 1.f - x[k] * y[k];
    EACH_ROW x[k] = r[k] + x[k] * (1.f + h[k] * (0.5f + h[k] * (0.375f + h[k] * 0.3125f)));
    /* x = x^(2/3) */
    EACH_ROW y[k] = (rough)(0x54a21d2a - AS(rough_bits, AS(rough, (rough_bits)x[k]) * (1.f / 3)));
    EACH_ROW x[k] *= y[k];
    EACH_ROW h[k] = 1.f - x[k] * (y[k] * y[k]);
    EACH_ROW x[k] *= 1.f + h[k] * (1.f / 3 + h[k] * (2.f / 9 + h[k] * (14.f / 81)));
    EACH_ROW y[k] = x[k] * (x[k] + q[k]) + q[k] * q[k];
    EACH_ROW anomaly[k] = (2.f * r[k] * x[k] + m[k] * y[k]) / (y[k] * d[k]);
}

/* Taylor series about pi / 2, whose first dropped terms are below 3e-16 on [0, pi].
 *
 * Args:
 *     angle: Read: in radians, IN_TURN registers.
 *     sine, cosine: Written: IN_TURN registers each.
 */
HELPER void sine_and_cosine(const vec *angle, vec *sine, vec *cosine) {
    vec x[IN_TURN], x2[IN_TURN];
    EACH_ROW x[k] = PI / 2 - angle[k];
    EACH_ROW x2[k] = x[k] * x[k];
    EACH_ROW sine[k] = splat(inverse_factorial[20]);
    EACH_ROW cosine[k] = splat(inverse_factorial[19]);
    UNROLLED for (int n = 18; n > 0; n -= 2) {
        EACH_ROW sine[k] = inverse_factorial[n] - sine[k] * x2[k];
        EACH_ROW cosine[k] = inverse_factorial[n - 1] - cosine[k] * x2[k];
    }
    EACH_ROW sine[k] = 1.0 - sine[k] * x2[k];
    EACH_ROW cosine[k] *= x[k];
}

/* Solve Kepler's equation at mean anomalies of `phase + frequency * time` turns.
 *
 * One fourth-order correction follows the start; there is no iteration and so no branch.
 *
 * Args:
 *     rows: The number of times, a multiple of ROW_CHUNK.
 *     time: Read: days from the reference epoch, shape (rows,).
 *     frequency: Read: turns a day, shape (LANES,).
 *     phase: Read: the mean anomaly at the reference epoch, in turns, shape (LANES,).
 *     eccentricity: Read: in [0, 1), shape (LANES,).
 *     cos_e, sin_e: Written: of the eccentric anomaly, shape (rows, LANES).
 */
KERNEL void kepler(int rows, In time, In frequency, In phase, In eccentricity, Out cos_e,
                   Out sin_e) {
    rough orbit[3], mean[ROW_CHUNK], start[ROW_CHUNK];
    EACH_REGISTER {
        vec e = AT(eccentricity, 0);
        ROUGH_AT(orbit, 0) = AS(rough_vec, e);
        ROUGH_AT(orbit, 1) = AS(rough_vec, 1.0 - e);
        ROUGH_AT(orbit, 2) = AS(rough_vec, 1.6 * PI / (PI * PI - 6) / (1.0 + e));
    }
    for (int first = 0; first < rows; first += ROW_CHUNK) {
        for (int row = first; row < first + ROW_CHUNK; row++) EACH_REGISTER {
            AT(sin_e, row) = 2 * PI * fraction(AT(phase, 0) + AT(frequency, 0) * time[row]);
            ROUGH_AT(mean, row - first) = AS(rough_vec, magnitude(AT(sin_e, row)));
        }
        for (int k = 0; k < ROW_CHUNK; k += IN_TURN) starting_anomaly(orbit, mean + k, start + k);
        for (int row = first; row < first + ROW_CHUNK; row += IN_TURN) EACH_REGISTER {
            vec e = AT(eccentricity, 0), anomaly[IN_TURN], s[IN_TURN], c[IN_TURN];
            vec a[IN_TURN], b[IN_TURN], h[IN_TURN];
            EACH_ROW anomaly[k] = AS(vec, ROUGH_AT(start, row - first + k));
            sine_and_cosine(anomaly, s, c);
            /* The step x solves h = x + a x^2 + b x^3 - a x^4 / 12; revert that series. */
            EACH_ROW b[k] = 1.0 / (1.0 - e * c[k]);
            EACH_ROW h[k] = (magnitude(AT(sin_e, row + k)) - anomaly[k] + e * s[k]) * b[k];
            EACH_ROW a[k] = 0.5 * e * s[k] * b[k];
            EACH_ROW b[k] = (1.0 / 6) * e * c[k] * b[k] - a[k] * a[k]; /* b - a^2 */
            EACH_ROW b[k] = a[k] * a[k] - b[k] + h[k] * a[k] * (5.0 * b[k] + 1.0 / 12);
            EACH_ROW h[k] *= 1.0 + h[k] * (h[k] * b[k] - a[k]);
            /* Turn (c, s) by the step. */
            EACH_ROW a[k] = 1.0 - 0.5 * (h[k] * h[k]);
            EACH_ROW b[k] = h[k] * (2.0 / 3 + a[k] * (1.0 / 3));
            EACH_ROW AT(cos_e, row + k) = c[k] * a[k] - s[k] * b[k];
            EACH_ROW AT(sin_e, row + k) =
                (vec)((bits)(s[k] * a[k] + c[k] * b[k]) ^ ((bits)AT(sin_e, row + k) & SIGN_BIT));
        }
    }
}

/* The along-scan signal per unit of A, B, F and G.
 *
 * Args:
 *     rows: The number of measurements.
 *     cos_e, sin_e: Read: of the eccentric anomaly, shape (rows, LANES).
 *     e, root: Read: the eccentricity and sqrt(1 - e^2), shape (LANES,).
 *     cos_psi, sin_psi: Read: of the scan angle, shape (rows,).
 *     a, b, f, g: Written: mas per mas, shape (rows, LANES).
 */
KERNEL void thiele_innes_columns(int rows, In cos_e, In sin_e, In e, In root, In cos_psi,
                                 In sin_psi, Out a, Out b, Out f, Out g) {
    for (int row = 0; row < rows; row++) EACH_REGISTER {
        vec x = AT(cos_e, row) - AT(e, 0), y = AT(root, 0) * AT(sin_e, row);
        double north = cos_psi[row], east = sin_psi[row];
        AT(a, row) = x * north;
        AT(b, row) = x * east;
        AT(f, row) = y * north;
        AT(g, row) = y * east;
    }
}

/* The along-scan signal per unit of a0 cos(omega) and a0 sin(omega), in a given orbital plane.
 *
 * Args:
 *     rows: The number of measurements.
 *     cos_e, sin_e: Read: of the eccentric anomaly, shape (rows, LANES).
 *     e, root: Read: the eccentricity and sqrt(1 - e^2), shape (LANES,).
 *     cos_psi, sin_psi: Read: of the scan angle, shape (rows,).
 *     cos_node, sin_node, cos_i: Read: of the node and the inclination, shape (LANES,).
 *     along_cos, along_sin: Written: mas per mas, shape (rows, LANES).
 */
KERNEL void polar_columns(int rows, In cos_e, In sin_e, In e, In root, In cos_psi, In sin_psi,
                          In cos_node, In sin_node, In cos_i, Out along_cos, Out along_sin) {
    for (int row = 0; row < rows; row++) EACH_REGISTER {
        vec x = AT(cos_e, row) - AT(e, 0), y = AT(root, 0) * AT(sin_e, row);
        vec nodal = AT(cos_node, 0) * cos_psi[row] + AT(sin_node, 0) * sin_psi[row];
        vec across =
            (AT(cos_node, 0) * sin_psi[row] - AT(sin_node, 0) * cos_psi[row]) * AT(cos_i, 0);
        AT(along_cos, row) = x * nodal + y * across;
        AT(along_sin, row) = x * across - y * nodal;
    }
}

/* The radial velocity per unit of a0 cos(omega) and a0 sin(omega).
 *
 * Args:
 *     rows: The number of measurements.
 *     cos_e, sin_e: Read: of the eccentric anomaly, shape (rows, LANES).
 *     e, root: Read: the eccentricity and sqrt(1 - e^2), shape (LANES,).
 *     speed: Read: K sqrt(1 - e^2) / a0, in m/s per mas, shape (LANES,).
 *     along_cos, along_sin: Written: m/s per mas, shape (rows, LANES).
 */
KERNEL void velocity_columns(int rows, In cos_e, In sin_e, In e, In root, In speed, Out along_cos,
                             Out along_sin) {
    for (int row = 0; row < rows; row++) EACH_REGISTER {
        vec rate = AT(speed, 0) / (1.0 - AT(e, 0) * AT(cos_e, row));
        AT(along_cos, row) = rate * AT(root, 0) * AT(cos_e, row);
        AT(along_sin, row) = -rate * AT(sin_e, row);
    }
}
