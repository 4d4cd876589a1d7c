"""Read the slacks of a model with soft limits as changes to its case."""

import math

import numpy as np

from powerflow_models.model.builder import Model
from powerflow_models.network.elements import Vector
from powerflow_models.network.relaxations import EXACT, LIMITS, Relaxation, equipment, load_size

NEGLIGIBLE = 1e-5
"""In per unit. An interior point leaves every slack a little above zero."""
_DOWN_TO_ZERO = ("pg_min", "dc_pf_min")


def relaxations(
    model: Model, x: Vector, *, with_margin: bool, negligible: float = NEGLIGIBLE
) -> tuple[Relaxation, ...]:
    """Largest first. A margin on each limit gives the relaxed case more than one feasible point."""
    found = []
    for kind, slack in model.slacks.items():
        for at in np.flatnonzero(x[slack.variables] > negligible):
            size, position = x[slack.variables[at]], int(slack.positions[at])
            wanted = slack.scale[at] * (
                1.01 * size + 1e-4 if with_margin and kind not in EXACT else size
            )
            found.append((-size, _relaxation(model, kind, position, wanted, with_margin)))
    return tuple(
        change for _, change in sorted(found, key=lambda pair: pair[0]) if change.amount > 0
    )


def _relaxation(model: Model, kind: str, position: int, size: float, rounded: bool) -> Relaxation:
    case, network = model.case, model.network

    def amount_of(exact: float, most: float = math.inf) -> float:
        return float(min(_round_up(exact) if rounded and kind not in EXACT else exact, most))

    if kind == "load":
        row = int(network.buses.rows[position])
        whole, unit = load_size(case, row)
        amount = float(whole * size / np.abs(network.buses.load[position]))
        amount = float(whole) if amount > (1 - 1e-6) * whole else float(f"{amount:.6g}")
        what = "load" if network.buses.load[position].real >= 0 else "negative load"
        text = f"shed {amount:.6g} {unit} of {what} at {equipment(case, 'bus', row)}"
        return Relaxation(kind, row, amount, unit, text)
    if kind not in LIMITS:
        name, _, side = kind.rpartition(".")
        verb = "raise the upper" if side in ("upper", "above") else "lower the lower"
        amount = amount_of(size)
        text = f"{verb} bound of {name} (row {position + 1}) by {amount:.4g}"
        return Relaxation(kind, position, amount, "", text)
    table, column, heading, sign, unit = LIMITS[kind]
    row = int(network.rows(table)[position])
    limit = getattr(case, table)[row, column]
    scale = {"p.u.": 1.0, "degrees": 180 / math.pi}.get(unit, network.base_mva)
    amount = amount_of(size * scale, limit if kind in _DOWN_TO_ZERO else math.inf)
    text = (
        f"{'raise' if sign > 0 else 'lower'} {heading} of {equipment(case, table, row)} "
        f"by {amount:.{6 if kind in EXACT else 4}g} {unit}"
    )
    if not kind.startswith("qc_"):
        text += f" to {limit + sign * amount:.6g}"
    return Relaxation(kind, row, amount, unit, text)


def _round_up(value: float) -> float:
    """To three digits, so that the amount a person reads is the amount that works."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / step) * step:.3g}")
