"""Which source the compiled modules were built from."""

cdef extern from *:
    const char* KIMAPIPE_SOURCE_DIGEST  # defined by setup.py

DIGEST = KIMAPIPE_SOURCE_DIGEST.decode()
