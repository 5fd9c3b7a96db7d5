/* Kepler's equation, and the columns through which an orbit enters the linear model. */

/* Roots good to 2e-5: halving or thirding the bit pattern does so to the exponent, and one series
 * step in the residual h refines that. Both are several times cheaper than the exact ones. */
HELPER vec rough_sqrt(vec x) {
    vec y = (vec)(0x5fe6eb50c7b537a9u - ((bits)x >> 1));
    vec root = x * y, h = 1.0 - root * y;
    return root * (1.0 + h * (0.5 + h * (0.375 + h * 0.3125)));
}

HELPER vec rough_two_thirds_power(vec x) {
    bits third = (bits)x >> 2;
    UNROLLED for (int shift = 2; shift <= 16; shift *= 2) third += third >> shift;
    vec y = (vec)(0x553ef0ff289dd796u - third);
    vec root = x * y, h = 1.0 - root * (y * y);
    return root * (1.0 + h * (1.0 / 3 + h * (2.0 / 9 + h * (14.0 / 81))));
}

/* Markley's (1995) cubic gives E to 5e-4 for a mean anomaly m in [0, pi]. */
HELPER vec starting_anomaly(vec m, vec e, vec slope) {
    vec alpha = 3 * PI * PI / (PI * PI - 6) + slope * (PI - m), gap = 1.0 - e;
    vec d = 3.0 * gap + alpha * e, alpha_d = alpha * d, m2 = m * m;
    vec q = 2.0 * gap * alpha_d - m2, r = m * (3.0 * alpha_d * (d - gap) + m2);
    vec w = rough_two_thirds_power(r + rough_sqrt(q * q * q + r * r));
    vec denominator = w * (w + q) + q * q;
    return (2.0 * r * w + m * denominator) / (denominator * d);
}

/* Taylor series about pi / 2, whose first dropped terms are below 3e-16 on [0, pi]. */
HELPER void sine_and_cosine(vec angle, vec *sine, vec *cosine) {
    static const double inverse_factorial[] = {
        1., 1., 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880,
        1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800, 1. / 87178291200,
        1. / 1307674368000, 1. / 20922789888000, 1. / 355687428096000, 1. / 6402373705728000,
        1. / 121645100408832000., 1. / 2432902008176640000.};
    vec x = PI / 2 - angle, minus_x2 = -x * x;
    vec even = splat(inverse_factorial[20]), odd = splat(inverse_factorial[19]);
    UNROLLED for (int k = 18; k >= 0; k -= 2) even = even * minus_x2 + inverse_factorial[k];
    UNROLLED for (int k = 17; k >= 1; k -= 2) odd = odd * minus_x2 + inverse_factorial[k];
    *sine = even;
    *cosine = odd * x;
}

/* cos E and sin E at mean anomalies of `phase + frequency * time` turns. There is no iteration
 * and so no branch. The passes are separate loops so that the processor overlaps many rows. */
KERNEL void kepler(int rows, In time, In frequency, In phase, In eccentricity, Out cos_e,
                   Out sin_e) {
    EACH_REGISTER {
        vec e = AT(eccentricity, 0), rate = AT(frequency, 0), start = AT(phase, 0);
        vec slope = 1.6 * PI / (PI * PI - 6) / (1.0 + e);
        for (int row = 0; row < rows; row++)
            AT(sin_e, row) = 2 * PI * fraction(start + rate * time[row]);
        for (int row = 0; row < rows; row++)
            AT(cos_e, row) = starting_anomaly(magnitude(AT(sin_e, row)), e, slope);
        for (int row = 0; row < rows; row++) {
            vec m = AT(sin_e, row), anomaly = AT(cos_e, row), s, c;
            sine_and_cosine(anomaly, &s, &c);
            /* Revert the series h = step + a step^2 + b step^3 - a step^4 / 12. */
            vec inverse = 1.0 / (1.0 - e * c), h = (magnitude(m) - anomaly + e * s) * inverse;
            vec a = 0.5 * e * s * inverse, b = (1.0 / 6) * e * c * inverse;
            vec third = 2.0 * a * a - b, fourth = a * (5.0 * (b - a * a) + 1.0 / 12);
            vec step = h * (1.0 + h * (h * (third + h * fourth) - a)), step2 = step * step;
            vec sin_step = step - step * step2 * (1.0 / 6);
            vec cos_step = 1.0 - step2 * (0.5 - step2 * (1.0 / 24));
            AT(cos_e, row) = c * cos_step - s * sin_step;
            AT(sin_e, row) = (vec)((bits)(s * cos_step + c * sin_step) ^ ((bits)m & SIGN_BIT));
        }
    }
}

/* The along-scan signal per unit of A, B, F and G. `root` is sqrt(1 - e^2). */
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

/* The along-scan signal per unit of a0 cos(omega) and a0 sin(omega), in a given orbital plane. */
KERNEL void polar_columns(int rows, In cos_e, In sin_e, In e, In root, In cos_psi, In sin_psi,
                          In cos_node, In sin_node, In cos_i, Out along_cos, Out along_sin) {
    for (int row = 0; row < rows; row++) EACH_REGISTER {
        vec x = AT(cos_e, row) - AT(e, 0), y = AT(root, 0) * AT(sin_e, row);
        vec nodal = AT(cos_node, 0) * cos_psi[row] + AT(sin_node, 0) * sin_psi[row];
        vec across = (AT(cos_node, 0) * sin_psi[row] - AT(sin_node, 0) * cos_psi[row]) * AT(cos_i, 0);
        AT(along_cos, row) = x * nodal + y * across;
        AT(along_sin, row) = x * across - y * nodal;
    }
}

/* The radial velocity per unit of the same two. `speed` is K sqrt(1 - e^2) / a0. */
KERNEL void velocity_columns(int rows, In cos_e, In sin_e, In e, In root, In speed, Out along_cos,
                             Out along_sin) {
    for (int row = 0; row < rows; row++) EACH_REGISTER {
        vec rate = AT(speed, 0) / (1.0 - AT(e, 0) * AT(cos_e, row));
        AT(along_cos, row) = rate * AT(root, 0) * AT(cos_e, row);
        AT(along_sin, row) = -rate * AT(sin_e, row);
    }
}
