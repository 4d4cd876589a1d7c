"""Find and load the MKL library that pypardiso brings, without its slow search for the file."""

import ctypes
import os
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_ILP64 = 1


def _candidates() -> Iterator[str]:
    """An installer puts MKL under its prefix. That is the folder of the packages itself (with
    `--target`) or lies up to three levels above it, and need not be this interpreter's."""
    if chosen := os.environ.get("PYPARDISO_MKL_RT"):
        yield chosen
        return
    spec = find_spec("pypardiso")
    beside = [Path(spec.origin).parents[1]] if spec and spec.origin else []
    for folder in (*beside, Path(sys.prefix), *(Path(entry) for entry in sys.path if entry)):
        for prefix in (folder, *folder.parents[:3]):
            for pattern in ("lib/libmkl_rt.so*", "Library/bin/mkl_rt*.dll"):
                yield from map(str, sorted(prefix.glob(pattern)))
    from ctypes.util import find_library

    if on_system := find_library("mkl_rt"):
        yield on_system


@cache
def library() -> ctypes.CDLL:
    """Raises OSError if MKL cannot be loaded."""
    failure = OSError("its library mkl_rt was not found")
    for path in _candidates():
        try:
            mkl = ctypes.CDLL(path)
            mkl.pardiso.argtypes = [ctypes.c_void_p] * 16
        except (OSError, AttributeError) as error:
            failure = OSError(str(error))
            continue
        folder = Path(path).parent
        # MKL would end the whole process at its first call.
        if folder.is_absolute() and not any(folder.glob("*mkl_core*")):
            failure = OSError(f"{path} has no mkl_core beside it")
            continue
        mkl.pardiso.restype = None
        return mkl
    raise failure


@cache
def has_wide_integers() -> bool:
    """The process may have chosen 64-bit integers for its own use of MKL, and keeps them."""
    mkl = library()
    mkl.MKL_Get_Max_Threads()  # the first call settles the interface; the next then only reads it
    return bool(mkl.MKL_Set_Interface_Layer(0) & _ILP64)
