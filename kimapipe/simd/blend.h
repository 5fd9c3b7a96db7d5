/* How a second source in Gaia's window moves the measured position (Lindegren 2022). */

/* Newton's error is about the square of its last step, so this leaves 1e-12 of the resolution. */
#define BLEND_STEP 1e-6
#define BLEND_MOST_STEPS 40 /* two equal images that are about to part converge only linearly */
#define BLEND_REACH 3.0 /* in resolutions, less the flux ratio: beyond it the images are separate */

/* Subtract from the data the shift that a second source causes.
 *
 * In units of the resolution, with p the separation, the shift is the least root of b = g(b) =
 * flux p / (flux + exp(p^2 / 2 - p b)). Below it g is convex, with slope g (p - g), so Newton's
 * method rises to it from 0.
 *
 * Args:
 *     rows: The number of measurements.
 *     separation: Read: along the scan, in mas, shape (rows, LANES).
 *     flux_ratio: Read: the second source's flux over the first's, shape (LANES,).
 *     resolution: Read: in mas, shape (LANES,).
 *     data: Read and written: along-scan positions in mas, shape (rows, LANES).
 */
KERNEL void blend(int rows, In separation, In flux_ratio, In resolution, Out data) {
    EACH_REGISTER {
        vec flux = AT(flux_ratio, 0), unit = AT(resolution, 0), inverse_unit = 1.0 / unit;
        for (int row = 0; row < rows; row++) {
            vec p = AT(separation, row) * inverse_unit, b = splat(0);
            p = choose((bits)(magnitude(p) <= BLEND_REACH - flux), p, splat(0));
            vec step = p;
            for (int k = 0; k < BLEND_MOST_STEPS; k++) {
                bits unsettled = (bits)(magnitude(step) > BLEND_STEP);
                uint64_t any = 0;
                UNROLLED for (int i = 0; i < WIDTH; i++) any |= unsettled[i];
                if (!any) break;
                vec g = flux * p / (flux + vector_exp(p * (0.5 * p - b)));
                step = (g - b) / (1.0 - g * (p - g));
                b += step;
            }
            AT(data, row) -= unit * b;
        }
    }
}
