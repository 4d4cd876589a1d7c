"""The limits that hold a solution back."""

from typing import NamedTuple

import numpy as np

from powerflow_models.case import Branch
from powerflow_models.network.relaxations import LIMITS, equipment
from powerflow_models.results.base import Results

_GROUPS = {"flow": "flow", "angle": "angle", "vm": "voltage"}
_GROUPS |= {"pg": "active power", "qg": "reactive power"}
_SMALLEST_PRICE = 1e-3
_NEAR = {"p.u.": 1e-4, "degrees": 1e-2}  # a limit on a power is near within 0.1% of the base


class BindingLimit(NamedTuple):
    kind: str
    row: int
    description: str
    price: float
    """How far the objective would fall for one more `unit`."""
    unit: str


def binding_groups(solution: Results) -> dict[str, list[BindingLimit]]:
    """Each with its dearest first. Prices in different units cannot be ranked together."""
    limits = sorted(binding_limits(solution), key=lambda limit: -limit.price)
    groups = {name: [m for m in limits if m.kind.startswith(k)] for k, name in _GROUPS.items()}
    return {name: group for name, group in groups.items() if group}


def binding_limits(solution: Results) -> list[BindingLimit]:
    """By kind, then by price. A limit counts if it is both reached and priced."""
    case, buses, branches = solution.case, solution.buses, solution.branches
    units = solution.generators
    va_from, va_to = buses.va[solution._bus_rows([branches.from_bus, branches.to_bus])]
    rating = np.nan_to_num(case.branch[:, Branch.RATE_A])
    levels = {
        "flow": (branches.loading * rating, branches.mu_sf + branches.mu_st),
        "angle_min": (va_from - va_to, branches.mu_angmin),
        "angle_max": (va_from - va_to, branches.mu_angmax),
        "vm_min": (buses.vm, buses.mu_vmin),
        "vm_max": (buses.vm, buses.mu_vmax),
        "pg_min": (units.pg, units.mu_pmin),
        "pg_max": (units.pg, units.mu_pmax),
        "qg_min": (units.qg, units.mu_qmin),
        "qg_max": (units.qg, units.mu_qmax),
    }
    found = []
    for kind, (level, price) in levels.items():
        table, column, heading, sign, unit = LIMITS[kind]
        limit = getattr(case, table)[:, column]
        reached = sign * (limit - level) <= _NEAR.get(unit, 1e-3 * case.base_mva)
        rows = np.flatnonzero(reached & (price > _SMALLEST_PRICE))
        for row in rows[np.argsort(-price[rows], kind="stable")].tolist():
            text = f"{heading} {limit[row]:g} {unit} of {equipment(case, table, row)}"
            found.append(BindingLimit(kind, row, text, float(price[row]), unit))
    return found
