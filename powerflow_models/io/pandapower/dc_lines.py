"""A net's DC lines, which pandapower's converter leaves out."""

from typing import Any

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, DcLine
from powerflow_models.io.pandapower.costs import cost_table, has_costs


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
    labels = [("dcline", index) for index in lines.index]
    return {
        "dcline": table,
        "dclinecost": cost_table(net, labels, np.where(forward, 1.0, -1.0), "p"),
        "dcline_index": lines.index.to_numpy(float),
        "dcline_reversed": ~forward,
    }
