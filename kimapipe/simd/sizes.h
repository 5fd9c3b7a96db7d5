/* Many trial sizes and orientations of an orbit, for a fraction of one likelihood call.
 *
 * The orbit's coefficients are the last in the normal equations. Once the others are eliminated, a
 * new width of their reference prior changes only the diagonal of the small matrix that is left. */

#define MOST_COEFFICIENTS 4
/* The odds that a trial counts for the tail go as a0^32. A softer step leaves heavy draws in it. */
#define STEP_SQUARINGS 4
/* Tempers the priors' rise towards face-on orbits, which the exact draw cancels in part. */
#define FACE_ON 0.15

/* The square root of `x`. The compiler makes one instruction of this. */
HELPER vec vector_sqrt(vec x) {
    vec root;
    for (int i = 0; i < WIDTH; i++) root[i] = __builtin_sqrt(x[i]);
    return root;
}

/* Split a trial's mass between the bulk and the tail of a0.
 *
 * Args:
 *     abfg: Read: A, B, F and G in mas. With zeros for F and G, a0 is the length of (A, B).
 *     mass: Under the reference prior; NaN stands for none.
 *     inverse_start2: 1 / a0^2 where the tail starts.
 *     bulk, tail: Written: the parts, roughly under the true priors; one register each.
 */
HELPER void share_out(const vec *abfg, vec mass, vec inverse_start2, vec *bulk, vec *tail) {
    vec half = splat(0), area = abfg[0] * abfg[3] - abfg[1] * abfg[2];
    UP_TO(i, MOST_COEFFICIENTS) half += 0.5 * abfg[i] * abfg[i];
    /* root = a0^2 (1 - cos^2 i) / 2, and half + root = a0^2. */
    vec root = vector_sqrt(magnitude(half * half - area * area));
    vec odds = (half + root) * inverse_start2;
    odds = choose((bits)(odds < 1e6), odds, splat(1e6)); /* its power must not overflow */
    UP_TO(i, STEP_SQUARINGS) odds *= odds;
    /* The geometric priors over the reference go as (1 + cos^2 i)^2 / sin^2 i. */
    mass *= half * half / ((half + root) * (root + FACE_ON * half) * (1.0 + odds));
    *bulk = choose((bits)(mass > 0.0), mass, splat(0));
    *tail = *bulk * odds;
}

/* The masses of the trials, as in `size_trials`; compiled once for each `m`. */
HELPER void size_trials_of(const int m, int cells, int sets, In factors, In about, In widths,
                           In shares, In normals, Out bulk, Out tail) {
    EACH_REGISTER {
        vec matrix[ENTRY(MOST_COEFFICIENTS + 1, 0)], first_determinant = splat(1);
        vec first = AT(about, 0), inverse_start2 = 1.0 / (AT(about, 1) * AT(about, 1));
        /* L D L' without its last pivot, so that a later chi-square is the change from this. */
        UP_TO(i, m + 1) UP_TO(j, i + 1) {
            matrix[ENTRY(i, j)] = splat(0);
            UP_TO(k, j + (j < m)) {
                vec term = AT(factors, ENTRY(k, k));
                if (i > k) term *= AT(factors, ENTRY(i, k));
                if (j > k) term *= AT(factors, ENTRY(j, k));
                matrix[ENTRY(i, j)] += term;
            }
        }
        UP_TO(i, m) first_determinant *= AT(factors, ENTRY(i, i));
        for (int cell = 0, trial = 0; cell < cells; cell++) {
            vec work[ENTRY(MOST_COEFFICIENTS + 1, 0)], spread[MOST_COEFFICIENTS];
            vec ratio = first / AT(widths, cell), change = (ratio * ratio - 1.0) / (first * first);
            vec mass = AT(shares, cell) * vector_sqrt(first_determinant);
            UP_TO(i, ENTRY(m + 1, 0)) work[i] = matrix[i];
            UP_TO(j, m) {
                vec inverse = 1.0 / (work[ENTRY(j, j)] + change);
                spread[j] = vector_sqrt(inverse);
                mass *= ratio * spread[j];
                UNROLLED for (int i = m; i > j; i--) {
                    vec factor = work[ENTRY(i, j)] * inverse;
                    UNROLLED for (int k = j + 1; k <= i; k++)
                        work[ENTRY(i, k)] -= factor * work[ENTRY(k, j)];
                    work[ENTRY(i, j)] = factor;
                }
            }
            mass *= vector_exp(-0.5 * work[ENTRY(m, m)]);
            for (int set = 0; set < sets; set++, trial++) {
                vec abfg[MOST_COEFFICIENTS] = {{0}};
                UP_TO(i, m) abfg[i] = work[ENTRY(m, i)] + AT(normals, set * m + i) * spread[i];
                UNROLLED for (int i = m - 1; i > 0; i--)
                    UP_TO(j, i) abfg[j] -= work[ENTRY(i, j)] * abfg[i];
                share_out(abfg, mass, inverse_start2, &AT(bulk, trial), &AT(tail, trial));
            }
        }
    }
}

/* The posterior mass that each trial stands for, over the likelihood at the first width.
 *
 * Args:
 *     m: The number of the orbit's coefficients: 2 or 4.
 *     cells, sets: The numbers of widths, and of sets of deviates that are tried with each.
 *     factors: Read: the corner of what `factorise` left, a packed matrix of size m + 1.
 *     about: Read: the width in those factors, and the a0 where the tail starts; mas, (2, LANES).
 *     widths: Read: in mas, shape (cells, LANES).
 *     shares: Read: the share of its prior that each width stands for, shape (cells, LANES).
 *     normals: Read: standard deviates, shape (sets, m, LANES).
 *     bulk, tail: Written: the mass in each part of a0, shape (cells, sets, LANES).
 */
KERNEL void size_trials(int m, int cells, int sets, In factors, In about, In widths, In shares,
                        In normals, Out bulk, Out tail) {
    if (m == 2) size_trials_of(2, cells, sets, factors, about, widths, shares, normals, bulk, tail);
    else size_trials_of(4, cells, sets, factors, about, widths, shares, normals, bulk, tail);
}
