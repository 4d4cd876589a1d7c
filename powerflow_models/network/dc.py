"""MATPOWER's DC model, as a network of its own: every voltage is 1 p.u., and no power is reactive.

What reads limits and loads from a network thus needs no second version. Only the flows differ.
"""

from collections.abc import Sized
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from powerflow_models.network.elements import Branches, Network, Vector

MODELS = ("ac", "dc")

_LEAST_REACTANCE = 1e-6
"""In p.u., for a branch that has only resistance. Less ties its two angles more exactly, at the
cost of digits in its flow."""


class DcBranches(Branches):
    """Lossless branches, whose flows are linear in the angles."""

    @cached_property
    def susceptance(self) -> Vector:
        """1 / (x * ratio)"""
        return -self.series.imag / np.abs(self.tap)

    @cached_property
    def shift(self) -> Vector:
        return np.angle(self.tap)

    def flows(self, va: Vector) -> Vector:
        """The power into each branch at its from end."""
        return self.susceptance * (va[self.from_bus] - va[self.to_bus] - self.shift)


def is_dc(network: Network) -> bool:
    return isinstance(network.branches, DcBranches)


def modelled(network: Network, model: str) -> Network:
    if model not in MODELS:
        raise ValueError(f"model must be one of {', '.join(MODELS)}, not {model!r}")
    return dc_network(network) if model == "dc" else network


def dc_network(network: Network) -> Network:
    buses, units, lines = network.buses, network.generators, network.dc_lines
    reactance = (1 / network.branches.series).imag
    reactance[reactance == 0] = _LEAST_REACTANCE
    series = (-1j / reactance).astype(np.complex128)
    lossless = replace(network.branches, series=series, charging=np.zeros(len(reactance)))
    shunt = buses.shunt.real - (0.0 if buses.iron_losses is None else buses.iron_losses)
    return replace(
        network,
        buses=replace(
            buses,
            load=buses.load.real.astype(np.complex128),
            shunt=shunt.astype(np.complex128),
            iron_losses=None,
            **_filled(buses, 1.0, "vm", "vm_min", "vm_max"),
        ),
        generators=replace(
            units,
            regulated_bus=units.bus,
            vm_setpoint=np.ones(len(units)),
            capability=np.zeros_like(units.capability),
            **_filled(units, 0.0, "qg", "q_min", "q_max"),
        ),
        branches=DcBranches(**vars(lossless)),
        dc_lines=replace(
            lines,
            **_filled(lines, 1.0, "vm_from", "vm_to"),
            **_filled(lines, 0.0, "qf_min", "qf_max", "qt_min", "qt_max"),
        ),
        reactive_costs=None,
    )


def _filled(equipment: Sized, value: float, *names: str) -> dict[str, Any]:
    return {name: np.full(len(equipment), value) for name in names}
