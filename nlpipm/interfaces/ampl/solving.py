"""From STUB.nl to STUB.sol, with the signs and suffixes of Ipopt's."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from nlpipm.arrays import Mask, Vector
from nlpipm.evaluation.bounds import NO_BOUND
from nlpipm.interfaces.ampl.reader import CONSTRAINTS, OBJECTIVES, VARIABLES, NlFile
from nlpipm.interfaces.ampl.sipopt import Suffix, estimates
from nlpipm.interfaces.ipopt_form.model import Duals, Scaling
from nlpipm.interfaces.ipopt_form.options import IpoptOptions
from nlpipm.interfaces.ipopt_form.session import Answer, Session, summary

_REAL = 4
"""The flag of a suffix whose values are not integers."""


class FileSolver:
    """From one file to the next, it keeps the options, derivatives and analysis that still hold."""

    def __init__(self) -> None:
        self._warned: set[str] = set()
        self._given: dict[str, Any] | None = None
        self._nl: NlFile | None = None
        self._session: Session | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts afresh, as factors cannot be pickled."""
        return FileSolver, ()

    def set_options(self, given: Mapping[str, Any]) -> None:
        given = {"print_level": 5} | {k.removeprefix("OF_"): v for k, v in given.items()}
        if given != self._given or "option_file_name" in given:
            self._options = IpoptOptions(given, self._warned)
            self._given, self._session = given, None

    def solve(self, path: Path, name_of: Callable[[int], str]) -> Answer:
        """The log goes to standard output, where the modelling tools look for it."""
        options = self._options
        self._nl = nl = NlFile(path, options.exact_hessian, name_of, self._nl)
        duals = _given_duals(nl) if options.says("warm_start_init_point", "yes") else None
        scaling = _scaling(nl, options)
        self._session = session = self._session or Session(nl.model, options)
        session.change_model(nl.model, scaling)
        with redirect_stderr(sys.stdout):
            answer = session.solve(nl.x0, nl.limits, duals)
        steps = options.get("n_sens_steps", 1) if options.says("run_sens", "yes") else 0
        suffixes = estimates(nl, session, answer.point, steps) if steps else ()
        text = "".join(f"{line}\n" for line in _sol_lines(nl, answer, suffixes))
        target = path.with_suffix(".sol")
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            draft.write_text(text, "utf-8")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
        return answer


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


def _sol_lines(nl: NlFile, answer: Answer, others: Iterable[Suffix]) -> Iterator[object]:
    """AMPL's dual is the objective's slope by the limit, for rows and for bounds alike."""
    header, (y, z_lower, z_upper) = nl.header, answer.point.duals
    tolerance = [] if header.tolerance is None else [header.tolerance]
    yield from (summary(answer), "", "Options", len(header.options) + 2 * len(tolerance))
    yield from (*header.options, *[header.constraints] * 2, *[header.variables] * 2, *tolerance)
    yield from (*(-y).tolist(), *answer.point.x.tolist(), f"objno 0 {answer.ending.ampl_code}")
    for side, bounds, values in (("L", nl.limits.lower, z_lower), ("U", nl.limits.upper, -z_upper)):
        yield from _suffix_lines(f"ipopt_z{side}_out", VARIABLES, values, np.abs(bounds) < NO_BOUND)
    for name, kind, values in others:
        yield from _suffix_lines(name, kind, values, np.ones(len(values), bool))


def _suffix_lines(name: str, kind: int, values: Vector, is_given: Mask) -> Iterator[str]:
    if indices := np.flatnonzero(is_given).tolist():
        yield from (f"suffix {_REAL + kind} {len(indices)} {len(name) + 1} 0 0", name)
        yield from map("{} {}".format, indices, values[is_given].tolist())
