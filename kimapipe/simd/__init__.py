"""Vector kernels in C, which the Cython modules call on blocks of eight points at a time."""
