"""Fingerprints of a batch's input, so that it resumes only what it began."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np
from scipy import sparse

from nlpipm import Options
from powerflow_models.case import Case
from powerflow_models.model.formulation import Formulation, build_opf
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.studies.resolve import Settings

_ALWAYS_LISTED = frozenset(
    """method backend tolerance stop max_iterations time_limit initial_barrier initial_centring
    initial_slack boundary_fraction max_correctors centrality_min centrality_max min_step_gain
    paper_feasibility paper_optimality start objective flow_limit dc_lines soft_limits pieces
    diagnose""".split()  # noqa: SIM905
)
"""The options of the first release. Any later one is listed only while it differs from its
default, so that a batch begun before it existed still resumes. Never add to these."""


def digest(items: Iterable[Any]) -> str:
    state = hashlib.sha256()
    for item in items:
        _feed(state, item)
    return state.hexdigest()


def case_digest(case: Case, formulation: Formulation) -> str:
    """Of the contents, so that a file may be moved or have its comments changed."""
    tables = case.bus, case.gen, case.branch, case.gencost, case.dcline
    parts: list[Any] = [float(case.base_mva), *tables, case.fields]
    if formulation.pieces:
        parts += probe(build_opf(case, replace(formulation, start="case")).problem)
    return digest(parts)


def probe(problem: OpfProblem) -> list[Any]:
    """A function cannot be compared with one of an earlier run, but what it adds to a model can."""
    with np.errstate(all="ignore"):
        cost, rows = problem.values(problem.x0 + 0.01 * np.cos(np.arange(len(problem.x0))))
        seen = np.concatenate([[cost], rows, problem.lower, problem.upper]).astype(np.float32)
    return [list(problem.rows), seen]


def option_digests(settings: Settings) -> dict[str, str]:
    """With the defaults filled in, so that it does not matter how an option was given."""
    with settings.solver() as solver:
        options = asdict(solver.options) | {"backend": solver.backend}
    formulation = settings.formulation
    options |= vars(formulation) | {"diagnose": settings.diagnose}
    options["soft_limits"] = sorted((kind, float(p)) for kind, p in formulation.prices.items())
    options["flow_limit"] = formulation.flow_limit or "apparent"
    options["pieces"] = len(formulation.pieces)
    defaults = asdict(Options()) | vars(Formulation())
    found = {
        f"the option {name}": getattr(value, "__name__", None) or str(value)
        for name, value in options.items()
        if name not in ("log", "callback", "threads")
        and (name in _ALWAYS_LISTED or value != defaults[name])
    }
    return found | {"the release of nlpipm": version("nlpipm")}


def _feed(state: Any, item: Any) -> None:
    if sparse.issparse(item):
        entries = sparse.coo_array(item)
        item = [entries.shape, entries.row, entries.col, entries.data]
    if isinstance(item, Mapping):
        item = sorted(item.items())
    if isinstance(item, np.ndarray) and item.dtype.kind in "biuf":
        state.update(f"array{item.shape}".encode() + item.astype("<f8").tobytes())
    elif isinstance(item, list | tuple | np.ndarray):
        state.update(f"list{len(item)}".encode())
        for part in item:
            _feed(state, part)
    elif isinstance(item, bytes):
        state.update(hashlib.sha256(item).digest())
    else:
        state.update(ascii(item).encode() + b",")
