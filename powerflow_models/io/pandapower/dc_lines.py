"""A net's DC lines, which pandapower's converter leaves out."""

from typing import Any

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, Cost, CostModel, DcLine, Table
from powerflow_models.io.pandapower.converter import has_costs


def dc_line_fields(net: Any, bus_number: dict[int, float]) -> dict[str, Any]:
    """A line carries power one way: from its from bus if `p_mw` is positive, and else to it."""
    lines = net.dcline
    if not len(lines):
        return {}
    table = np.zeros((len(lines), STANDARD_WIDTH["dcline"]))
    forward = lines.p_mw.to_numpy(float) > 0
    ends = lines.assign(**{end: lines[end].map(bus_number) for end in ("from_bus", "to_bus")})
    for columns, heading, missing in (
        ((DcLine.FROM_BUS, DcLine.TO_BUS), "{}_bus", np.nan),
        ((DcLine.VF, DcLine.VT), "vm_{}_pu", np.nan),
        ((DcLine.QMINF, DcLine.QMINT), "min_q_{}_mvar", -np.inf),
        ((DcLine.QMAXF, DcLine.QMAXT), "max_q_{}_mvar", np.inf),
    ):
        pair = ends[[heading.format("from"), heading.format("to")]].fillna(missing).to_numpy(float)
        table[:, columns] = np.where(forward[:, None], pair, pair[:, ::-1])
    table[:, DcLine.STATUS], table[:, DcLine.PF] = lines.in_service, lines.p_mw.abs()
    table[:, DcLine.PMAX] = lines.max_p_mw.fillna(np.inf)
    table[:, DcLine.LOSS0], table[:, DcLine.LOSS1] = lines.loss_mw, lines.loss_percent / 100
    if has_costs(net):  # runopp takes the percentage of what arrives, and runpp of what is sent
        table[:, [DcLine.LOSS0, DcLine.LOSS1]] /= 1 + table[:, [DcLine.LOSS1]]
    return {
        "dcline": table,
        "dclinecost": _costs(net, np.where(forward, 1.0, -1.0)),
        "dcline_index": lines.index.to_numpy(float),
        "dcline_reversed": ~forward,
    }


def _costs(net: Any, signs: Table) -> Table:
    """pandapower prices the power that enters at the from bus."""
    rows = [[CostModel.POLYNOMIAL, 0, 0, 0]] * len(signs)
    for cost in net.poly_cost[net.poly_cost.et == "dcline"].itertuples():
        at = net.dcline.index.get_loc(cost.element)
        terms = [cost.cp2_eur_per_mw2, signs[at] * cost.cp1_eur_per_mw, cost.cp0_eur]
        rows[at] = [CostModel.POLYNOMIAL, 0, 0, len(terms), *terms]
    for cost in net.pwl_cost.query("et == 'dcline' and power_type == 'p'").itertuples():
        at = net.dcline.index.get_loc(cost.element)
        lower, upper, slope = np.array(cost.points, float).T
        powers = np.append(lower[0], upper)
        heights = np.cumsum(np.append(lower[0] * slope[0], (upper - lower) * slope))
        points = np.column_stack([signs[at] * powers, heights])[:: int(signs[at])]
        rows[at] = [CostModel.PIECEWISE_LINEAR, 0, 0, len(points), *points.ravel()]
    width = max(Cost.DATA, *map(len, rows))
    return np.array([row + [0] * (width - len(row)) for row in rows], float)
