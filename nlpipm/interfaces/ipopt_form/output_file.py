"""The log of `output_file`, in Ipopt's columns, because tools such as parmest parse it."""

import math
from collections.abc import Iterator, Sequence

from nlpipm.result import Iteration


def log_lines(rows: Sequence[Iteration], seconds: float) -> Iterator[str]:
    """The engine records neither a step's norm nor its trial points, so those columns are blank."""
    yield "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"
    for row in rows:
        barrier, shift = (
            f"{math.log10(size):5.1f}" if size > 0 else "    -"
            for size in (row.barrier, row.regularisation)
        )
        yield (
            f"{row.number:4d}{'r' if row.restoration else ' '} {row.objective:14.7e} "
            f"{row.primal_residual:.2e} {row.dual_residual:.2e} {barrier}     -    {shift} "
            f"{row.dual_step:.2e} {row.primal_step:.2e}   -"
        )
    yield f"\nNumber of Iterations....: {len(rows) - 1}\n"
    yield f"Total seconds in nlpipm = {seconds:.3f}\n"
