"""Build the dnest4 package, whose last release predates NumPy 2."""

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from kimapipe.errors import InputError

# Included before each of dnest4's sources, to restore the parts of NumPy 1's C API that it uses.
SHIM = """\
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <numpy/arrayobject.h>
#define NPY_IN_ARRAY NPY_ARRAY_IN_ARRAY
#define PyArray_DATA(array) PyArray_DATA((PyArrayObject *)(array))
#define PyArray_NDIM(array) PyArray_NDIM((PyArrayObject *)(array))
#define PyArray_DIM(array, axis) PyArray_DIM((PyArrayObject *)(array), axis)
"""


def install_dnest4() -> None:
    """Install dnest4 into the running Python environment, or raise InputError."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet"]
    with tempfile.TemporaryDirectory() as folder:
        shim = Path(folder) / "numpy1.h"
        shim.write_text(SHIM)
        flags = f"{os.environ.get('CXXFLAGS', '')} -O2 -include {shlex.quote(str(shim))}"
        build = ["--no-build-isolation", "--no-deps", "--no-cache-dir", "dnest4==0.2.4"]
        try:
            subprocess.run([*pip, "setuptools>=77", "Cython>=3.1"], check=True)
            subprocess.run([*pip, *build], check=True, env=os.environ | {"CXXFLAGS": flags})
        except subprocess.CalledProcessError:
            raise InputError(
                "dnest4 could not be installed (pip's report is above); it needs pip, a C++ "
                "compiler and access to a package index"
            ) from None
