"""From STUB.nl to STUB.sol, with the signs and suffixes of Ipopt's."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, redirect_stderr
from pathlib import Path

import numpy as np

from nlpipm.evaluation.bounds import NO_BOUND
from nlpipm.interfaces.ampl.reader import CONSTRAINTS, OBJECTIVES, VARIABLES, NlFile
from nlpipm.interfaces.ipopt_form.model import Duals, Scaling
from nlpipm.interfaces.ipopt_form.options import IpoptOptions
from nlpipm.interfaces.ipopt_form.session import Answer, Session, summary


def solve_file(path: Path, options: IpoptOptions, name_of: Callable[[int], str]) -> None:
    """The log goes to standard output, where the modelling tools look for it."""
    nl = NlFile(path, options.exact_hessian, name_of)
    duals = _given_duals(nl) if options.says("warm_start_init_point", "yes") else None
    session = Session(nl.model, options, _scaling(nl, options))
    with closing(session), redirect_stderr(sys.stdout):
        answer = session.solve(nl.x0, nl.limits, duals)
    target = path.with_suffix(".sol")
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_text("".join(f"{line}\n" for line in _sol_lines(nl, answer)), "utf-8")
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _scaling(nl: NlFile, options: IpoptOptions) -> Scaling:
    sense = -1.0 if nl.maximises else 1.0
    if not options.says("nlp_scaling_method", "user-scaling"):
        return Scaling(sense)
    kinds = OBJECTIVES, VARIABLES, CONSTRAINTS
    found = [nl.suffix("scaling_factor", kind, 1.0) for kind in kinds]
    # AMPL writes 0 for a suffix that is not set.
    of_objectives, *others = (f if f is None else np.where(f == 0, 1.0, f) for f in found)
    sizes = (f if f is None else np.abs(f) for f in others)  # only the objective's sign counts
    return Scaling(sense if of_objectives is None else sense * of_objectives[0], *sizes)


def _given_duals(nl: NlFile) -> Duals:
    lower, upper = (nl.suffix(f"ipopt_z{side}_in", VARIABLES, 0.0) for side in "LU")
    zero = np.zeros(len(nl.x0))
    return Duals(-nl.duals, zero if lower is None else lower, zero if upper is None else -upper)


def _sol_lines(nl: NlFile, answer: Answer) -> Iterator[object]:
    """AMPL's dual is the objective's slope by the limit, for rows and for bounds alike."""
    header, (y, z_lower, z_upper) = nl.header, answer.point.duals
    tolerance = [] if header.tolerance is None else [header.tolerance]
    yield from (summary(answer), "", "Options", len(header.options) + 2 * len(tolerance))
    yield from (*header.options, *[header.constraints] * 2, *[header.variables] * 2, *tolerance)
    yield from (*(-y).tolist(), *answer.point.x.tolist(), f"objno 0 {answer.ending.ampl_code}")
    for side, bounds, values in (("L", nl.limits.lower, z_lower), ("U", nl.limits.upper, -z_upper)):
        name, bounded = f"ipopt_z{side}_out", np.flatnonzero(np.abs(bounds) < NO_BOUND)
        if len(bounded):
            yield from (f"suffix 4 {len(bounded)} {len(name) + 1} 0 0", name)
            yield from map("{} {}".format, bounded.tolist(), values[bounded].tolist())
