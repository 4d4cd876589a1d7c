"""Which taps, phase shifts and switched shunts an OPF may move, how far, and in what steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from powerflow_models.case import Branch, Case, ShuntSteps
from powerflow_models.network.elements import Indices, Network, Vector
from powerflow_models.network.validation import BusDirectory, Rows, place_of, warn

_MOST_SETTINGS = 100_000  # of one device


@dataclass(frozen=True, kw_only=True)
class Controls:
    """The arguments of `solve_opf` that free or hold the controls."""

    taps: bool | tuple[float, float] = False
    shifters: bool | float = False
    shunts: bool = False
    round_to_steps: bool = False
    tap_step: float = 0.00625
    shift_step: float = 1.0
    hold_dispatch: bool = False
    hold_voltages: bool = False

    def __post_init__(self) -> None:
        taps: Any = self.taps
        if not isinstance(taps, bool):
            pair = isinstance(taps, list | tuple) and len(taps) == 2 and all(map(_is_size, taps))
            if not pair or taps[0] > taps[1]:
                raise ValueError(f"taps must be a range of ratios such as (0.9, 1.1), not {taps!r}")
        if not isinstance(self.shifters, bool) and not _is_size(self.shifters, 0, 180):
            raise ValueError(f"shifters must be from 0 to 180 degrees, not {self.shifters!r}")
        for name in ("tap_step", "shift_step"):
            if not _is_size(step := getattr(self, name)):
                raise ValueError(f"{name} must be a positive number, not {step!r}")
        if self.round_to_steps and not self.frees_devices:
            raise ValueError("there is nothing to round: free the taps, shifters or shunts")

    @property
    def frees_devices(self) -> bool:
        return bool(self.taps or self.shunts) or self.shifters is not False

    @property
    def changes_controls(self) -> bool:
        return self.frees_devices or self.hold_dispatch or self.hold_voltages


def _is_size(value: Any, least: float = 1e-9, most: float = 1e9) -> bool:
    return isinstance(value, Real) and least <= float(value) <= most


class Device(NamedTuple):
    """In the case's units: a ratio, degrees, or MVAr at 1 p.u."""

    row: int
    """In `branch`, or in `switched_shunt`."""
    position: int
    """Of its branch or bus in the network."""
    present: float
    lower: float
    upper: float
    steps: Callable[[], Vector] | None
    """Gives the settings that it can take. None if it can take any."""


def free_devices(case: Case, network: Network, controls: Controls) -> dict[str, list[Device]]:
    """By kind: "tap", "shift" and "shunt". A kind is left out if it has none."""
    found = {}
    if taps := controls.taps:
        span = None if taps is True else (taps[0], taps[1])
        found["tap"] = _transformers(case, network, Branch.TAP, span, controls.tap_step)
    if (most := controls.shifters) is not False:
        span = None if most is True else (-most, most)
        found["shift"] = _transformers(case, network, Branch.SHIFT, span, controls.shift_step)
    if controls.shunts:
        found["shunt"] = _shunts(case, network)
    for kind in (kind for kind, devices in found.items() if not devices):
        warn(place_of(case), f"no {kind} in service has a range, so none is freed")
    return {kind: devices for kind, devices in found.items() if devices}


def _transformers(
    case: Case, network: Network, column: int, span: tuple[float, float] | None, step: float
) -> list[Device]:
    """The given `span` frees each whose value is not 0, and narrows the case's own ranges."""
    is_tap, branches = column == Branch.TAP, network.branches
    neutral, own = float(is_tap), _own_ranges(case, "tap_control" if is_tap else "shift_control")
    devices = []
    values = case.branch[branches.rows, column].tolist()
    for position, (row, value) in enumerate(zip(branches.rows.tolist(), values, strict=True)):
        if row in own:
            low, high, count = own[row]
            overlaps = span and span[0] <= high and low <= span[1]
            limits = (max(low, span[0]), min(high, span[1])) if span and overlaps else (low, high)
        elif span and (value > 0 if is_tap else value):
            limits, count = span, 0
        else:
            continue
        if count > 1:
            steps = partial(_ladder, low, (high - low) / (count - 1), *limits)
        else:
            steps = partial(_ladder, neutral, step, *limits)
        if branches.from_bus[position] != branches.to_bus[position]:
            devices.append(Device(row, position, value or neutral, *limits, steps))
    return devices


def _own_ranges(case: Case, name: str) -> dict[int, tuple[float, float, int]]:
    if (rows := Rows.of_field(case, name)) is None:
        return {}
    rows.require_finite(0, 1, 2, 3)
    rows.require_range(1, 2)
    row, low, high, count = rows.columns[:4]
    rows.require(np.isin(row - 1, np.arange(len(case.branch))), "there is no branch {}", row)
    rows.require((low > 0) | (name != "tap_control"), "the ratio {} is not positive", low)
    return {int(r) - 1: (a, b, int(n)) for r, a, b, n in zip(row, low, high, count, strict=True)}


def _ladder(origin: float, step: float, low: float, high: float) -> Vector:
    """The values origin + k * step in the range, or failing any, the nearest to it."""
    if not step:
        return np.array([origin])
    first, last = math.ceil((low - origin) / step - 1e-9), math.floor((high - origin) / step + 1e-9)
    if first > last:
        first = last = round((0.5 * (low + high) - origin) / step)
    if last - first > _MOST_SETTINGS:
        raise ValueError(f"a step of {step:g} gives over {_MOST_SETTINGS:,} settings")
    return origin + step * np.arange(first, last + 1)


def _shunts(case: Case, network: Network) -> list[Device]:
    if (rows := Rows.of_field(case, "switched_shunt")) is None:
        return []
    present, order, blocks = rows.columns[1], rows.columns[2], rows.columns[3:]
    counts, sizes = blocks[0:-1:2], blocks[1::2]
    rows.require(np.isfinite(rows.columns).all(axis=0), "a value is not a finite number")
    rows.require(np.isin(order, list(ShuntSteps)), "steps is {}, not 0, 1 or 2", order)
    rows.require(np.isin(counts, np.arange(1000)).all(axis=0), "N must be from 0 to 999")
    position = np.full(len(case.bus), -1)
    position[network.buses.rows] = np.arange(len(network.buses))
    buses = position[BusDirectory(Rows.of(case, "bus", case.bus)).rows_of(rows, 0)]
    devices = []
    for row in np.flatnonzero(buses >= 0).tolist():
        banks = sizes[:, row].repeat(counts[:, row].astype(np.intp))
        steps = partial(_combinations, banks, order[row]) if order[row] else None
        low, high = banks[banks < 0].sum(), banks[banks > 0].sum()
        devices.append(Device(row, buses[row], present[row], low, high, steps))
    return devices


def _combinations(banks: Vector, order: float) -> Vector:
    if order == ShuntSteps.IN_ORDER:
        return np.concatenate([[0.0], banks[banks < 0].cumsum(), banks[banks > 0].cumsum()])
    sums = np.zeros(1)
    for bank in banks:
        sums = np.unique(np.concatenate([sums, sums + bank]).round(9))
        if len(sums) > _MOST_SETTINGS:
            raise ValueError(f"a switched shunt has over {_MOST_SETTINGS:,} settings")
    return sums


def positions(devices: list[Device]) -> Indices:
    return np.array([device.position for device in devices], np.intp)


def per_unit(kind: str, base_mva: float) -> float:
    """What the model's variable is for a setting of 1 in the case's units."""
    return {"tap": 1.0, "shift": math.pi / 180, "shunt": 1 / base_mva}[kind]
