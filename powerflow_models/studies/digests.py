"""Fingerprints of a batch's input, so that it resumes only what it began."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from powerflow_models.case import Case
from powerflow_models.model.formulation import Formulation, build_opf
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.studies.resolve import Settings

_RELEASED_DEFAULTS = """method=wmcc tolerance=1e-06 stop=kkt max_iterations=500 time_limit=inf
initial_barrier=0.1 initial_centring=0.2 initial_slack=0.1 boundary_fraction=0.99995
max_correctors=5 centrality_min=0.1 centrality_max=10.0 min_step_gain=0.1 paper_feasibility=0.0001
paper_optimality=1e-06 start=smooth objective=cost flow_limit=apparent dc_lines=True soft_limits=[]
pieces=0 diagnose=True"""
"""The first releases stored these options even at their defaults. Never change them."""
_NOT_IN_AN_OPF = """external_grids flow_q_limits flow_q_rule flow_slack gen_scaling load_element
load_index load_name load_parts load_scaling nominal_ratings rated_currents remote_control
slack_weights""".split()  # noqa: SIM905
"""The first releases read the same grids without these fields, and their runs must resume."""
RELEASE = "the release of nlpipm"
"""Only the first releases stored this."""
_NO_INPUTS = ("backend", "log", "callback", "threads")


def digest(items: Iterable[Any]) -> str:
    state = hashlib.sha256()
    for item in items:
        _feed(state, item)
    return state.hexdigest()


def case_digest(case: Case, formulation: Formulation) -> str:
    """Of the contents, so that a file may be moved or have its comments changed."""
    tables = case.bus, case.gen, case.branch, case.gencost, case.dcline
    fields = {name: value for name, value in case.fields.items() if name not in _NOT_IN_AN_OPF}
    parts: list[Any] = [float(case.base_mva), *tables, fields]
    if formulation.hold_voltages and "remote_control" in case.fields:  # It says which are held.
        parts.append(case.fields["remote_control"])
    if formulation.pieces or formulation.bids is not None:
        parts += probe(build_opf(case, replace(formulation, start="case")).problem)
    return digest(parts)


def is_converted(case: Case) -> bool:
    """Whether it came from pandapower or a RAW file, some of which the first releases misread."""
    return not {"flow_limit", "objective_without_costs"}.isdisjoint(case.fields)


def probe(problem: OpfProblem) -> list[Any]:
    """A function cannot be compared with one of an earlier run, but what it adds to a model can."""
    with np.errstate(all="ignore"):
        cost, rows = problem.values(problem.x0 + 0.01 * np.cos(np.arange(len(problem.x0))))
        seen = np.concatenate([[cost], rows, problem.lower, problem.upper]).astype(np.float32)
    return [list(problem.rows), seen]


def option_digests(settings: Settings) -> dict[str, str]:
    """With the defaults filled in, so that it does not matter how an option was given."""
    with settings.solver() as solver:
        options, formulation = dict(vars(solver.options)), settings.formulation
    options |= vars(formulation) | {"diagnose": settings.diagnose}
    options["soft_limits"] = sorted((kind, float(p)) for kind, p in formulation.prices.items())
    options["flow_limit"] = formulation.flow_limit or "apparent"
    options["pieces"] = len(formulation.pieces)
    return {
        f"the option {name}": getattr(value, "__name__", None) or str(value)
        for name, value in options.items()
    }


def default_digests() -> dict[str, str]:
    return option_digests(Settings.of({}))


def significant(digests: dict[str, str]) -> dict[str, str]:
    """Those that must not change. The release, the back end and the defaults are free to."""
    released = (pair.split("=") for pair in _RELEASED_DEFAULTS.split())
    defaults = {(f"the option {name}", value) for name, value in released}
    defaults |= default_digests().items()
    free = {RELEASE, *(f"the option {name}" for name in _NO_INPUTS)}
    return {
        n: value for n, value in digests.items() if n not in free and (n, value) not in defaults
    }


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
