"""Check a solution against a case's tables, without trusting the model or the solver."""

import cmath
import math
from collections.abc import Iterator

from powerflow_models.case import Branch, Bus, BusType, Case, DcLine, Gen
from powerflow_models.results.base import Results
from powerflow_models.testing.circuit import branch_powers, load_power, shunt_power

Errors = Iterator[tuple[str, float]]


def assert_network_equations(case: Case, solution: Results, *, tolerance: float = 1e-5) -> None:
    """Fail unless power balances at each bus and the flows follow from the voltages, in p.u."""
    __tracebackhide__ = True  # pytest then points at the caller
    _assert_small(_equation_errors(case, solution), tolerance)


def assert_within_limits(case: Case, solution: Results, *, tolerance: float = 1e-5) -> None:
    """Fail if a limit on voltage, generation, apparent power or angle is violated, in p.u."""
    __tracebackhide__ = True
    _assert_small(_limit_errors(case, solution), tolerance)


def _assert_small(errors: Errors, tolerance: float) -> None:
    __tracebackhide__ = True
    faults = [f"{what} is off by {size:.3g}" for what, size in errors if not size <= tolerance]
    assert_none(faults, f"errors above {tolerance:g} p.u.")


def assert_none(faults: list[str], kind: str) -> None:
    __tracebackhide__ = True
    if faults:
        raise AssertionError("\n  ".join([f"{len(faults)} {kind}:", *faults[:10]]))


def _voltages(case: Case, solution: Results) -> dict[float, complex]:
    """Of the buses in service, by number."""
    rows = zip(case.bus, solution.buses.vm, solution.buses.va, strict=True)
    return {
        bus[Bus.NUMBER]: cmath.rect(vm, math.radians(va))
        for bus, vm, va in rows
        if bus[Bus.TYPE] != BusType.ISOLATED
    }


def _equation_errors(case: Case, solution: Results) -> Errors:
    voltage, base = _voltages(case, solution), case.base_mva
    shares = {row[0]: row[1:5] for row in case.fields.get("load_shares", ())}
    drawn = {
        number: load_power(bus, voltage[number], shares.get(number))
        + shunt_power(bus, voltage[number])
        for bus in case.bus
        if (number := bus[Bus.NUMBER]) in voltage
    }
    units = zip(case.gen, solution.generators.pg + 1j * solution.generators.qg, strict=True)
    for row, (unit, power) in enumerate(units, 1):
        if unit[Gen.STATUS] > 0 and unit[Gen.BUS] in voltage:
            drawn[unit[Gen.BUS]] -= power
        else:
            yield f"the output of generator {row}, out of service,", abs(power) / base
    flows = solution.branches
    ends = zip(case.branch, flows.pf + 1j * flows.qf, flows.pt + 1j * flows.qt, strict=True)
    for row, (branch, given_from, given_to) in enumerate(ends, 1):
        first, second, sf, st = branch[Branch.FROM_BUS], branch[Branch.TO_BUS], 0j, 0j
        if branch[Branch.STATUS] and first in voltage and second in voltage:
            sf, st = branch_powers(branch, voltage[first], voltage[second], base)
            drawn[first] += sf
            drawn[second] += st
        yield f"the flow of branch {row}", (abs(sf - given_from) + abs(st - given_to)) / base
    lines = solution.dc_lines
    for row, line in enumerate(() if case.dcline is None else case.dcline):
        if lines.in_service[row]:  # they may have been left out on request
            pt = lines.pf[row] - line[DcLine.LOSS0] - line[DcLine.LOSS1] * lines.pf[row]
            drawn[line[DcLine.FROM_BUS]] += complex(lines.pf[row], -lines.qf[row])
            drawn[line[DcLine.TO_BUS]] -= complex(pt, lines.qt[row])
            yield f"the flow of DC line {row + 1}", abs(pt - lines.pt[row]) / base
    for number, power in drawn.items():
        yield f"the balance of bus {number:.0f}", abs(power) / base


def _limit_errors(case: Case, solution: Results) -> Errors:
    voltage, base = _voltages(case, solution), case.base_mva
    angle = dict(zip(case.bus[:, Bus.NUMBER], solution.buses.va, strict=True))
    for bus in case.bus:
        if (number := bus[Bus.NUMBER]) in voltage:
            vm = abs(voltage[number])
            yield f"the voltage of bus {number:.0f}", max(bus[Bus.VMIN] - vm, vm - bus[Bus.VMAX])
    units = zip(case.gen, solution.generators.pg, solution.generators.qg, strict=True)
    for row, (unit, pg, qg) in enumerate(units, 1):
        if unit[Gen.STATUS] > 0 and unit[Gen.BUS] in voltage:
            yield f"Pg of generator {row}", max(unit[Gen.PMIN] - pg, pg - unit[Gen.PMAX]) / base
            yield f"Qg of generator {row}", max(unit[Gen.QMIN] - qg, qg - unit[Gen.QMAX]) / base
    for row, branch in enumerate(case.branch, 1):
        first, second = branch[Branch.FROM_BUS], branch[Branch.TO_BUS]
        if not (branch[Branch.STATUS] and first in voltage and second in voltage):
            continue
        if rating := branch[Branch.RATE_A]:
            flow = max(map(abs, branch_powers(branch, voltage[first], voltage[second], base)))
            yield f"the loading of branch {row}", (flow - rating) / base
        if any(limits := branch[[Branch.ANGMIN, Branch.ANGMAX]]):
            low, high = limits - (angle[first] - angle[second])
            yield f"the angle of branch {row}", math.radians(max(low, -high))
