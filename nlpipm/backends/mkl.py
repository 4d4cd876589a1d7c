"""Load the MKL library that pypardiso brings, without its slow search for the file."""

import ctypes
import os
import site
import sys
from functools import cache
from pathlib import Path


def _usual_location() -> str | None:
    for prefix in (sys.prefix, site.USER_BASE or sys.prefix):
        for pattern in ("lib/libmkl_rt.so*", "Library/bin/mkl_rt*.dll"):
            for path in sorted(Path(prefix).glob(pattern)):
                return str(path)
    return None


@cache
def library() -> ctypes.CDLL:
    if path := os.environ.get("PYPARDISO_MKL_RT") or _usual_location():
        mkl = ctypes.CDLL(path)
    else:
        import pypardiso

        mkl = ctypes.CDLL(pypardiso.ps.libmkl._name)
    mkl.pardiso.argtypes = [ctypes.c_void_p] * 16
    mkl.pardiso.restype = None
    return mkl
