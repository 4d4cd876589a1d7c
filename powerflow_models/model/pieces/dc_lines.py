"""DC lines: each takes Pf from one bus and gives Pf - loss0 - loss1 * Pf to another."""

import numpy as np

from powerflow_models.model.builder import Model
from powerflow_models.network.elements import DcLines, Vector


def limit_gain(lines: DcLines, limit: Vector) -> Vector:
    """How far a limit moves for a unit of Pf. As in MATPOWER, a negative one is on Pt."""
    return np.where((limit < 0) & (lines.loss_factor < 1), 1 - lines.loss_factor, 1.0)


def dc_lines(model: Model) -> None:
    lines = model.network.dc_lines
    if not len(lines):
        return
    lower, upper = (
        (limit + (limit < 0) * lines.fixed_loss) / limit_gain(lines, limit)
        for limit in (lines.p_min, lines.p_max)
    )
    lower = np.minimum(lower, upper)
    pf = model.add_variables("dc_pf", np.clip(lines.pf, lower, upper), lower, upper)
    model.inject_active(lines.from_bus, pf, -1.0)
    model.inject_active(lines.to_bus, pf, 1 - lines.loss_factor)
    balance = model.equalities["balance"]
    np.add.at(balance.constant, model.active_rows(lines.to_bus), lines.fixed_loss)
    for name, bus, low, high in (
        ("dc_qf", lines.from_bus, lines.qf_min, lines.qf_max),
        ("dc_qt", lines.to_bus, lines.qt_min, lines.qt_max),
    ):
        model.inject_reactive(bus, model.add_variables(name, np.clip(0.0, low, high), low, high))
