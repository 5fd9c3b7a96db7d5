"""Builds the Cython modules; the rest of the packaging is in pyproject.toml."""

import os
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

SIMD = Path("kimapipe/simd")

# No -march and no fast-math: the kernels choose their instructions at run time, and the checks
# for non-finite values must survive.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast"]
HEADERS = [str(header) for header in sorted(SIMD.glob("*.h"))]
KERNELS = {
    "sources": [str(source) for source in sorted(SIMD.glob("*.c"))],
    "cflags": [*FLAGS, "-fPIC", "-fvisibility=hidden"],
    "obj_deps": {"": HEADERS},
}

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[".", np.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=FLAGS,
        depends=[*HEADERS, *KERNELS["sources"]],
    )
    for source in sorted(Path("kimapipe").rglob("*.pyx"))
]

setup(
    options={"build_ext": {"parallel": os.cpu_count()}},
    libraries=[("kimapipe_simd", KERNELS)],
    ext_modules=cythonize(
        extensions,
        build_dir="build",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
        },
    ),
)
