"""Random networks that are feasible by construction.

Voltages are drawn first. The loads are whatever balances them, and every limit is put a little
beyond that point. Each choice shrinks towards the plainest option, and the network to two buses.
"""

import cmath
import math
from typing import Any

import numpy as np
from hypothesis import strategies as st

from powerflow_models.case import Branch, Bus, BusType, Case, CostModel, DcLine, Gen
from powerflow_models.network.elements import Vector
from powerflow_models.testing.circuit import branch_powers, shunt_power

_BASE = 100.0
_COST_WIDTH = 10


@st.composite
def feasible_cases(draw: st.DrawFn, max_buses: int = 8, *, extras: bool = True) -> Case:
    """Connected cases whose own Vm, Va, Pg and Qg are strictly within all their limits.

    `extras` allows piecewise-linear, cubic and reactive costs, dispatchable loads, capability
    curves and a DC line. Without it the costs are strictly convex quadratics.
    """
    if max_buses < 2:
        raise ValueError(f"max_buses must be at least 2, not {max_buses}")
    count = draw(st.integers(2, max_buses))
    bus = np.array([_bus(draw, number) for number in range(1, count + 1)])
    pairs = [(draw(st.integers(0, second - 1)), second) for second in range(1, count)]
    two_buses = st.lists(st.integers(0, count - 1), min_size=2, max_size=2, unique=True)
    pairs += [(first, second) for first, second in draw(st.lists(two_buses, max_size=count))]
    branch = np.array([_branch(draw, bus[first], bus[second]) for first, second in pairs])
    hosts = [0, *draw(st.lists(st.integers(0, count - 1), max_size=count))]
    gen = [_generator(draw, bus[host], extras) for host in hosts]
    costs = [_cost(draw, extras) for _ in hosts]
    bus[0, Bus.TYPE] = BusType.REFERENCE
    dcline = None
    if extras and draw(st.booleans()):
        gen.append(_dispatchable_load(bus[-1]))
        costs.append(_polynomial(_pick(draw, 60, 25), 0))
    if extras and draw(st.booleans()):
        costs += [_polynomial(0.01, 0, 0) for _ in gen]
    if extras and draw(st.booleans()):
        dcline = np.array([_dc_line(bus[0], bus[-1])])
    return Case(
        name="random",
        base_mva=_BASE,
        bus=bus,
        gen=np.array(gen),
        branch=branch,
        gencost=np.array(costs),
        dcline=dcline,
    )


def _pick(draw: st.DrawFn, *choices: Any) -> Any:
    return draw(st.sampled_from(choices))


def _voltage(bus: Vector) -> complex:
    return cmath.rect(bus[Bus.VM], math.radians(bus[Bus.VA]))


def _supply(bus: Vector, power: complex) -> None:
    """Keep the bus in balance by giving it a load that takes this power."""
    bus[Bus.PD] += power.real
    bus[Bus.QD] += power.imag


def _bus(draw: st.DrawFn, number: int) -> Vector:
    vm, va = 1 + draw(st.integers(-3, 3)) / 100, draw(st.integers(-4, 4))
    gs, bs = _pick(draw, (0, 0), (0, 10), (2, -5))
    below, above = _pick(draw, 0.1, 0.02), _pick(draw, 0.1, 0.02)
    bus = np.array([number, BusType.PQ, 0, 0, gs, bs, 1, vm, va, 138, 1, vm + above, vm - below])
    _supply(bus, -shunt_power(bus, _voltage(bus)))
    return bus


def _branch(draw: st.DrawFn, first: Vector, second: Vector) -> Vector:
    r, x, b = _pick(draw, 0.01, 0.04, 0.0), _pick(draw, 0.1, 0.05, 0.3), _pick(draw, 0.0, 0.05)
    tap, shift = _pick(draw, (0, 0), (0.98, 0), (1.03, 0), (1, 3))
    ends = first[Bus.NUMBER], second[Bus.NUMBER]
    branch = np.array([*ends, r, x, b, 0, 0, 0, tap, shift, 1, -360, 360])
    sf, st = branch_powers(branch, _voltage(first), _voltage(second), _BASE)
    _supply(first, -sf)
    _supply(second, -st)
    if headroom := _pick(draw, 0, 50, 5):
        branch[Branch.RATE_A] = max(abs(sf), abs(st)) + headroom
    if headroom := _pick(draw, 0, 10, 1):
        across = first[Bus.VA] - second[Bus.VA]
        branch[[Branch.ANGMIN, Branch.ANGMAX]] = across - headroom, across + headroom
    return branch


def _unit(bus: Vector, p: tuple[float, float, float], q: tuple[float, float, float]) -> Vector:
    """`p` and `q` are the lower limit, the output and the upper limit."""
    unit = np.zeros(Gen.APF + 1)
    unit[[Gen.BUS, Gen.VG, Gen.MBASE, Gen.STATUS]] = bus[Bus.NUMBER], bus[Bus.VM], _BASE, 1
    unit[[Gen.PMIN, Gen.PG, Gen.PMAX]], unit[[Gen.QMIN, Gen.QG, Gen.QMAX]] = p, q
    _supply(bus, complex(p[1], q[1]))
    return unit


def _generator(draw: st.DrawFn, bus: Vector, extras: bool) -> Vector:
    pg, qg = _pick(draw, 50, 20, 120), _pick(draw, 0, 15, -10)
    p_min, p_max, q_room = _pick(draw, 0, pg - 10), pg + _pick(draw, 100, 10), _pick(draw, 100, 10)
    unit = _unit(bus, (p_min, pg, p_max), (qg - q_room, qg, qg + q_room))
    bus[Bus.TYPE] = BusType.PV
    if extras and draw(st.booleans()):
        unit[Gen.PC1 : Gen.QC2MAX + 1] = 0, p_max, qg - q_room, qg + q_room, qg - 2, qg + 2
    return unit


def _dispatchable_load(bus: Vector) -> Vector:
    return _unit(bus, (-40, -20, 0), (-10, -5, 0))


def _dc_line(first: Vector, second: Vector) -> Vector:
    pf, fixed_loss, loss_factor = 20.0, 0.5, 0.02
    pt = pf - fixed_loss - loss_factor * pf
    _supply(first, -pf)
    _supply(second, pt)
    line = np.zeros(DcLine.LOSS1 + 1)
    line[: DcLine.QF] = first[Bus.NUMBER], second[Bus.NUMBER], 1, pf, pt
    line[[DcLine.VF, DcLine.VT]] = first[Bus.VM], second[Bus.VM]
    line[DcLine.PMIN :] = 0, 40, -10, 10, -10, 10, fixed_loss, loss_factor
    return line


def _cost(draw: st.DrawFn, extras: bool) -> Vector:
    slope, curvature = draw(st.integers(10, 50)), _pick(draw, 0.02, 0.1)
    shape = _pick(draw, "quadratic", "piecewise", "cubic") if extras else "quadratic"
    if shape == "piecewise":
        points = [0, 0, 43, 43 * slope, 100, 100 * slope + 400]
        return np.array([CostModel.PIECEWISE_LINEAR, 0, 0, 3, *points], np.float64)
    return _polynomial(*[1e-4] * (shape == "cubic"), curvature, slope, 0)


def _polynomial(*coefficients: float) -> Vector:
    row = np.zeros(_COST_WIDTH)
    row[: 4 + len(coefficients)] = CostModel.POLYNOMIAL, 0, 0, len(coefficients), *coefficients
    return row
