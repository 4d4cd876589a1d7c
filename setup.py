"""Compile the inner loops. Without a compiler the install goes on, and NumPy does their work."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
FLAGS = "-O3 -g0 -fno-wrapv -fassociative-math -fno-signed-zeros -fno-trapping-math -fno-math-errno"
DIRECTIVES = {"language_level": 3, "cdivision": True, "infer_types": True, "auto_pickle": False}

extensions = cythonize(
    [
        Extension(
            f"nlpipm._native.{source.stem}",
            [source.as_posix()],
            include_dirs=[np.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            extra_compile_args=[] if sys.platform == "win32" else FLAGS.split(),
        )
        for source in sorted(Path("nlpipm/_native").glob("[!_]*.py"))
    ],
    build_dir="build",
    compiler_directives=DIRECTIVES,
)
for extension in extensions:
    extension.optional = not os.environ.get("CIBUILDWHEEL")  # A wheel for others must be whole.

setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
