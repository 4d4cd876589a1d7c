"""The circuit laws on a case's own tables, a branch at a time, sharing no code with the model."""

import cmath
import math

from powerflow_models.case import Branch, Bus
from powerflow_models.network.elements import Vector


def branch_powers(
    branch: Vector, v_from: complex, v_to: complex, base_mva: float
) -> tuple[complex, complex]:
    """The MVA into each end: an ideal transformer at the from end, then a pi section."""
    inner = v_from / cmath.rect(branch[Branch.TAP] or 1.0, math.radians(branch[Branch.SHIFT]))
    series = (inner - v_to) / complex(branch[Branch.R], branch[Branch.X])
    charging = 0.5j * branch[Branch.B]
    return (
        base_mva * inner * (series + charging * inner).conjugate(),
        base_mva * v_to * (charging * v_to - series).conjugate(),
    )


def shunt_power(bus: Vector, voltage: complex) -> complex:
    return complex(bus[Bus.GS], -bus[Bus.BS]) * abs(voltage) ** 2


def load_power(bus: Vector, voltage: complex, shares: Vector | None) -> complex:
    """`shares` are those of P and Q that are constant current, then constant admittance."""
    p_current, q_current, p_admittance, q_admittance = (0, 0, 0, 0) if shares is None else shares
    rise, squared_rise = abs(voltage) - 1, abs(voltage) ** 2 - 1
    return complex(
        bus[Bus.PD] * (1 + p_current * rise + p_admittance * squared_rise),
        bus[Bus.QD] * (1 + q_current * rise + q_admittance * squared_rise),
    )
