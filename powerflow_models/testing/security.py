"""Check the states after outages, and a secure dispatch as its user would: by its saved case."""

from collections.abc import Iterator

import numpy as np

from powerflow_models.analyses.contingencies import ContingencyAnalysis, analyse_contingencies
from powerflow_models.analyses.security.secure_opf import SecureSolution
from powerflow_models.case import Bus, BusType, Case, DcLine, Gen
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.testing.assertions import assert_none

_ROUND_OFF = 1e-3  # MW


def assert_secure(solution: SecureSolution) -> None:
    """Fail unless the saved case survives each outage, with any redispatch within its share."""
    __tracebackhide__ = True
    assert_none(list(_faults(solution)), "outages are not survived")


def assert_units_stop(analysis: ContingencyAnalysis) -> None:
    """Fail if an outage leaves a unit further beyond a limit than it began, as no governor does.

    One bus in each island may pass its reactive limits, since something must hold a voltage.
    """
    __tracebackhide__ = True
    limits, before = analysis.case.gen, analysis.generators
    for at in np.flatnonzero(np.isfinite(analysis.outages.max_loading)).tolist():
        after, beyond = analysis.after(at).generators, {}
        for power, low, high in (("pg", Gen.PMIN, Gen.PMAX), ("qg", Gen.QMIN, Gen.QMAX)):
            began = limits[:, Gen.PG] if power == "pg" else before.qg
            kept = after[power].clip(
                np.minimum(limits[:, low], began), np.maximum(limits[:, high], began)
            )
            beyond[power] = after.in_service & (np.abs(after[power] - kept) > _ROUND_OFF)
        if beyond["pg"].any() or len(set(after.bus[beyond["qg"]])) > len(analysis.islands):
            rows = (np.flatnonzero(beyond["pg"] | beyond["qg"]) + 1).tolist()
            lost = analysis.outages.description[at]
            raise AssertionError(f"without {lost}, generators {rows} go beyond their limits")


def _faults(solution: SecureSolution) -> Iterator[str]:
    corrections, limits = solution.corrections, solution.case.gen
    for at, outage in enumerate(solution.outages.records()):
        case, mine = solution.to_case(), corrections.outage == at
        if len(units := corrections.unit[mine]):
            span = limits[units, Gen.PMAX] - limits[units, Gen.PMIN]
            moves = np.abs(corrections.pg[mine] - case.gen[units, Gen.PG])
            if (moves > solution.redispatch * span + _ROUND_OFF).any():
                yield f"without {outage['description']}, a unit moves too far"
            _redispatch(case, units, corrections.pg[mine], corrections.vm[mine])
        analysis = analyse_contingencies(
            case,
            [{kind: outage[kind] for kind in ("branch", "generator")}],
            emergency=solution.emergency,
            model=solution.model,
            response=solution.response,
            # The intact network need not suit the new set-points.
            q_limits=solution.response == "governor" or not len(units),
            dc_lines=bool(solution.dc_lines.in_service.any()),
        )
        if not (analysis.success and analysis._results.findings[0].survived):
            reason = analysis.outages.message[0] if analysis.success else analysis.message
            yield f"without {outage['description']}: {reason}"


def _redispatch(case: Case, units: Indices, pg: Vector, vm: Vector) -> None:
    case.gen[units, Gen.PG], case.gen[units, Gen.VG] = pg, vm
    holders = case.gen[units][case.gen[units, Gen.QMIN] < case.gen[units, Gen.QMAX]]
    hosts = np.isin(case.bus[:, Bus.NUMBER], holders[:, Gen.BUS])
    case.bus[hosts & (case.bus[:, Bus.TYPE] == BusType.PQ), Bus.TYPE] = BusType.PV
    voltages = dict(zip(case.gen[units, Gen.BUS], vm, strict=True))
    for line in () if case.dcline is None else case.dcline:
        for setpoint, end in ((DcLine.VF, DcLine.FROM_BUS), (DcLine.VT, DcLine.TO_BUS)):
            line[setpoint] = voltages.get(line[end], line[setpoint])
