"""Inner loops in Cython's pure-Python syntax, compiled at install. They take no decisions.

Each function checks the type and length of its arrays, and each index, before it loops. All memory
belongs to NumPy arrays, so a lack of it is a `MemoryError`. Import a module only if `IS_BUILT`.
"""

import os
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

MODULES = ("blocks", "front", "multifrontal", "newton", "ordering", "symbolic", "vectors")


def _is_compiled(module: str) -> bool:
    return any(Path(__file__).with_name(module + end).exists() for end in EXTENSION_SUFFIXES)


IS_BUILT = not os.environ.get("NLPIPM_PURE_PYTHON") and all(map(_is_compiled, MODULES))
"""False after an install without a compiler, which NLPIPM_PURE_PYTHON=1 imitates."""
