"""A net's costs. Each is a function of its element's own power, which a consumer draws."""

from typing import Any

import numpy as np

from powerflow_models.case import Cost, CostModel, Table
from powerflow_models.errors import CaseError
from powerflow_models.io.pandapower.converter import Label

_TERMS = {
    "p": ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"],
    "q": ["cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"],
}
_FREE = [CostModel.POLYNOMIAL, 0, 0, 3, 0, 0, 0]


def has_costs(net: Any) -> bool:
    return bool(len(net.poly_cost) or len(net.pwl_cost))


def cost_table(net: Any, labels: list[Label], signs: Table, powers: str = "pq") -> Table:
    """A row for each element, and a second block if reactive power is priced.

    Where the sign is -1 the case's power is the opposite of the element's, and 0 drops the cost.
    """
    places = {label: at for at, label in enumerate(labels) if signs[at]}
    rows: dict[tuple[str, int], list[float]] = {}

    def add(cost: Any, power: str, row: list[float]) -> None:
        if rows.setdefault((power, places[cost.et, cost.element]), row) is not row:
            raise CaseError(f"{net.name or 'net'}: {cost.et} {cost.element} has several costs")

    for cost in net.poly_cost.itertuples():
        for power in powers if (cost.et, cost.element) in places else ():
            square, slope, constant = np.nan_to_num([getattr(cost, t) for t in _TERMS[power]])
            if square or slope or constant:
                slope *= signs[places[cost.et, cost.element]]
                add(cost, power, [CostModel.POLYNOMIAL, 0, 0, 3, square, slope, constant])
    for cost in net.pwl_cost.itertuples():
        if (cost.et, cost.element) in places and cost.power_type in powers:
            sign = int(signs[places[cost.et, cost.element]])
            lower, upper, slope = np.array(cost.points, float).T
            heights = np.cumsum(np.append(lower[0] * slope[0], (upper - lower) * slope))
            points = np.column_stack([sign * np.append(lower[0], upper), heights])[::sign]
            row = [CostModel.PIECEWISE_LINEAR, 0, 0, len(points), *points.ravel()]
            add(cost, cost.power_type, row)
    blocks = "pq" if any(power == "q" for power, _ in rows) else "p"
    table = [rows.get((power, at), _FREE) for power in blocks for at in range(len(labels))]
    if not any(row[0] == CostModel.PIECEWISE_LINEAR or row[Cost.DATA] for row in table):
        table = [[*row[: Cost.COUNT], 2, *row[-2:]] for row in table]
    width = max(map(len, table), default=0)
    return np.array([row + [0] * (width - len(row)) for row in table], float)
