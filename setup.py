"""Builds the Cython modules; the rest of the packaging is in pyproject.toml."""

import hashlib
import os
import runpy
import shutil
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_py import build_py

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

# Stored results are made again when a kernel changes, so one module holds the hash of them all.
COMPILED = sorted(
    x for x in Path("kimapipe").rglob("*") if x.suffix in {".pyx", ".pxd", ".h", ".c"}
)
DIGEST = hashlib.sha256(repr([FLAGS, *(x.read_bytes() for x in COMPILED)]).encode()).hexdigest()
(stamped,) = (each for each in extensions if each.name == "kimapipe.simd._source")
stamped.define_macros.append(("KIMAPIPE_SOURCE_DIGEST", f'"{DIGEST}"'))
stamped.depends += ["setup.py", *map(str, COMPILED)]


class BuildWithTemplate(build_py):
    """Copies the workflow and its demo from the root of the repository into the built package."""

    def run(self):
        super().run()
        if not self.editable_mode:  # an editable installation uses them where they are
            template = runpy.run_path(str(Path("kimapipe/template/__init__.py").absolute()))
            folder = Path(self.build_lib, "kimapipe/template", template["PACKAGED"])
            shutil.rmtree(folder, ignore_errors=True)  # of an earlier build
            template["copy_to"](folder)


setup(
    cmdclass={"build_py": BuildWithTemplate},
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
