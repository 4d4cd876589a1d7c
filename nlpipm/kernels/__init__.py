"""The passes over vectors that make up an iteration.

Each is defined here in NumPy, which is what runs after an install without a compiler. Its compiled
twin has the same name and arguments, in the module of the same name in `nlpipm._native`.
"""

from typing import TYPE_CHECKING

from nlpipm import _native

if TYPE_CHECKING or not _native.IS_BUILT:
    from nlpipm.kernels import newton as newton_kernels
    from nlpipm.kernels import vectors as vector_kernels
else:
    from nlpipm._native import newton as newton_kernels
    from nlpipm._native import vectors as vector_kernels

__all__ = ["newton_kernels", "vector_kernels"]
