/* Standard normal deviates by the method of Box and Muller. */

/* Of a random word's 64 bits, these give the radius, which then reaches 7.5. One more gives a
 * sign, and the rest the angle. */
#define RADIUS_BITS 40

/* The last `count` bits of each of the `words`, as a number in (0, 1). */
HELPER vec uniform_of(bits words, int count) {
    vec whole = (vec)((words & ((UINT64_C(1) << count) - 1)) | (bits)splat(0x1p52)) - 0x1p52;
    return (whole + 0.5) * (1.0 / (UINT64_C(1) << count));
}

/* Two independent standard normal deviates from each random word.
 *
 * Args:
 *     rows: The blocks of words, a multiple of ROW_CHUNK.
 *     words: Read: random bits, shape (rows, LANES).
 *     deviates: Written, shape (2, rows, LANES).
 */
KERNEL void normals(int rows, const uint64_t *words, Out deviates) {
    for (int row = 0; row < rows; row += IN_TURN) EACH_REGISTER {
        bits word[IN_TURN];
        vec radius[IN_TURN], angle[IN_TURN], sine[IN_TURN], cosine[IN_TURN];
        EACH_ROW word[k] = (bits)AT(words, row + k);
        EACH_ROW radius[k] = -2.0 * vector_log(uniform_of(word[k], RADIUS_BITS));
        EACH_ROW UP_TO(i, WIDTH) radius[k][i] = __builtin_sqrt(radius[k][i]);
        EACH_ROW angle[k] = PI * uniform_of(word[k] >> RADIUS_BITS, 63 - RADIUS_BITS);
        sine_and_cosine(angle, sine, cosine);
        EACH_ROW AT(deviates, row + k) = radius[k] * cosine[k];
        EACH_ROW AT(deviates, rows + row + k) =
            (vec)((bits)(radius[k] * sine[k]) ^ (word[k] & SIGN_BIT));
    }
}
