"""Generators, batteries, static var compensators and HVDC lines, as OpenLoadFlow takes them."""

from typing import Any

import numpy as np

from powerflow_models.case import Bus, BusType, DcLine, Gen
from powerflow_models.io.assembly import remarks
from powerflow_models.io.powsybl.grid import Grid, labels
from powerflow_models.network.elements import Indices, Vector

_UNLIMITED = 1e30
_PLAUSIBLE_VOLTAGE, _CHECKED_ABOVE_KV, _PLAUSIBLE_MW = (0.8, 1.2), 20.0, 10_000.0
_USUAL_DROOP = 4.0


def add_units(grid: Grid, boundaries: Indices, island: Indices) -> Vector:
    """Returns the voltage that is held at each bus, or 0."""
    units, case = _units(grid, boundaries), grid.case
    at, aim = units.row.to_numpy(np.intp), grid.rows(units.regulated_bus_id)
    aim = np.where(aim < 0, at, aim)
    setpoint, holds = units.target_v.to_numpy() / grid.kv(aim), units.holds.to_numpy(bool)
    p, p_min, p_max = (_endless(units[name]) for name in ("target_p", "min_p", "max_p"))
    q_min, q_max = (_endless(units[f"{side}_q_at_target_p"]) for side in ("min", "max"))
    stopped = (np.abs(p) < 1e-4) & (p_min > 1e-4) & ~units.condenser.eq(True).to_numpy()
    odd = (setpoint != setpoint.clip(*_PLAUSIBLE_VOLTAGE)) & (grid.kv(aim) > _CHECKED_ABOVE_KV)
    grid.warn(units, holds & stopped, "a unit at 0 MW, below its min_p, holds no voltage")
    grid.warn(units, holds & odd, "an implausible target voltage is not held")
    holds = holds & ~stopped & ~odd & (setpoint > 0)
    slack = _slacks(grid, at, island, holds, p_max)
    alone = np.isin(np.arange(len(at)), slack) & ~holds
    grid.warn(units, alone, "nothing holds its island's voltage, so this unit does")
    aim, holds = np.where(alone, at, aim), holds | alone
    setpoint = np.where(alone, case.fields["bus"][at, Bus.VM], setpoint)
    target = np.zeros(len(island))
    target[aim[holds]] = setpoint[holds]
    differs = holds & ~np.isclose(target[aim], setpoint, rtol=1e-4)
    grid.warn(units, differs, "a later unit's target for the same bus applies instead")
    columns = {
        Gen.BUS: at + 1,
        Gen.PG: p,
        Gen.QG: np.where(holds, 0, units.target_q.fillna(0)),
        Gen.QMAX: q_max,
        Gen.QMIN: q_min,
        Gen.VG: np.where(holds & (aim == at), setpoint, case.fields["bus"][at, Bus.VM]),
        Gen.STATUS: 1,
        Gen.PMAX: p_max,
        Gen.PMIN: p_min,
    }
    rows = case.add("gen", len(units), columns, **labels(units, units.element))
    case.fields["bus"][at[holds], Bus.TYPE] = BusType.PV
    case.fields["bus"][at[slack], Bus.TYPE] = BusType.REFERENCE
    case.list("external_grids", rows[slack], where=p_max[slack] <= 0)
    case.list("fixed_q_units", rows, where=~holds)
    case.list("flow_q_limits", rows, -np.inf, np.inf, where=~holds)
    curved = units.index[units.reactive_limits_kind == "CURVE"]
    case.fields["opf_remarks"] = remarks({"a capability curve is read at target_p": curved})

    share = _reactive_shares(grid, units, aim, holds)
    remote = holds & np.isin(aim, aim[holds & (aim != at)])
    case.list("remote_control", rows, aim + 1, setpoint, share, where=remote)
    willing, droop = (
        grid.extension("activePowerControl", column, units, usual)
        for column, usual in (("participate", 1), ("droop", _USUAL_DROOP))
    )
    takes_part = (willing > 0) & (droop > 0) & (np.abs(p) >= 1e-4) & (p_min <= p) & (p <= p_max)
    takes_part &= (p_min < p_max) & (p_max > 0) & (p_max <= _PLAUSIBLE_MW)
    case.list("slack_weights", rows[takes_part], p_max[takes_part] / droop[takes_part])
    return target


def _slacks(grid: Grid, at: Indices, island: Indices, holds: Any, p_max: Vector) -> Indices:
    """In each island a unit that holds a voltage: that at the slack terminal, or the largest."""
    marked = np.isin(at, grid.rows(grid.network.get_extensions("slackTerminal").bus_id))
    ranked = np.lexsort((-p_max, ~marked, ~holds))
    ranked = ranked[((p_max > 0) | (marked & holds))[ranked]]
    return ranked[np.unique(island[at[ranked]], return_index=True)[1]]


def _units(grid: Grid, boundaries: Indices) -> Any:
    """All in one table, with the columns of a generator."""
    generators, batteries, compensators = (
        grid.table(name, "bus_id")
        for name in ("generators", "batteries", "static_var_compensators")
    )
    sloped = compensators.slope.fillna(0) != 0
    waiting = grid.extension("standbyAutomaton", "standby", compensators, 0) > 0
    grid.warn(compensators, sloped | waiting, "a compensator's slope and standby are ignored")
    compensators = compensators.assign(target_p=0.0, min_p=0.0, max_p=0.0)
    compensators["target_q"] *= -1
    for side in ("min", "max"):
        square = grid.kv(grid.rows(compensators.bus_id)) ** 2
        compensators[f"{side}_q_at_target_p"] = compensators[f"b_{side}"] * square
    batteries = batteries.assign(target_v=batteries.regulation_value)
    tables = {"GENERATOR": generators, "BATTERY": batteries, "STATIC_VAR_COMPENSATOR": compensators}
    parts = [
        table.assign(element=element, row=grid.rows(table.bus_id), holds=_holds_voltage(table))
        for element, table in tables.items()
    ]
    halves = grid.table("boundary_lines", "bus_id").query("not paired").assign(row=boundaries)
    beyond = grid.table("boundary_lines_generation").join(halves[["name", "row"]], how="inner")
    beyond["min_q_at_target_p"], beyond["max_q_at_target_p"] = -np.inf, np.inf
    beyond = beyond.fillna({"target_p": 0}).fillna(
        dict.fromkeys(["min_p", "max_p"], beyond.target_p)
    )
    parts.append(beyond.assign(element="BOUNDARY_GENERATION", holds=beyond.voltage_regulator_on))
    units = _joined(parts)
    return units.fillna({"min_p": units.target_p, "max_p": units.target_p})


def _joined(tables: list[Any]) -> Any:
    import pandas as pd  # it comes with the extra, whose absence has been named by now

    columns = list(dict.fromkeys(column for table in tables for column in table))
    return pd.concat([table for table in tables if len(table)] or tables).reindex(columns=columns)


def _holds_voltage(table: Any) -> Any:
    return table.regulating.eq(True) & (table.regulation_mode == "VOLTAGE")


def _endless(values: Any) -> Vector:
    limits = np.array(values, np.float64)
    limits[np.abs(limits) > _UNLIMITED] *= np.inf
    return limits


def _reactive_shares(grid: Grid, units: Any, aim: Indices, holds: Any) -> Vector:
    """Of each unit's bus: by the units' keys, or else their widest ranges, or else their count."""
    widths = grid.table("reactive_capability_curve_points").eval("max_q - min_q")
    widest = widths.groupby(level=0).max().reindex(units.index).to_numpy()
    span = _endless(units.max_q_at_target_p) - _endless(units.min_q_at_target_p)
    span, share = np.fmax(widest, span), np.ones(len(units))
    keys = grid.extension("coordinatedReactiveControl", "q_percent", units, 0)
    for weight, fits in ((span, (span >= 1) & (span <= _PLAUSIBLE_MW)), (keys, keys > 0)):
        share = np.where(np.isin(aim, aim[holds & ~fits]), share, weight)
    at = units.row.to_numpy(np.intp)
    return np.bincount(at, np.where(holds, share, 0))[at]


def add_dc_lines(grid: Grid, target: Vector) -> None:
    """Each keeps its direction. Its losses are in proportion to those at its set-point."""
    kinds = [grid.table(f"{kind}_converter_stations", "bus_id") for kind in ("vsc", "lcc")]
    stations, lines = _joined(kinds), grid.table("hvdc_lines")
    ends = lines[["converter_station1_id", "converter_station2_id"]]
    is_closed = ends.isin(stations.index).all(axis=1)
    grid.warn(
        lines, ends.isin(stations.index).sum(axis=1) == 1, "a half-open HVDC line is left out"
    )
    lines, ends = lines[is_closed], ends[is_closed].to_numpy()
    follows = grid.extension("hvdcAngleDroopActivePowerControl", "enabled", lines, 0)
    grid.warn(lines, follows, "AC emulation is not modelled, so the line is held at target_p")
    forward = (lines.converters_mode == "SIDE_1_RECTIFIER_SIDE_2_INVERTER").to_numpy()
    pair = [stations.loc[ids] for ids in np.where(forward[:, None], ends, ends[:, ::-1]).T]
    sent, (first, second) = (
        lines.target_p.to_numpy(),
        (1 - s.loss_factor.to_numpy() / 100 for s in pair),
    )
    arriving = first * second * (1 - (lines.r / lines.nominal_v**2).to_numpy() * sent * first)
    columns = {DcLine.STATUS: 1, DcLine.PF: sent, DcLine.LOSS1: 1 - arriving}
    places = (
        (DcLine.FROM_BUS, DcLine.VF, DcLine.QMINF, DcLine.QMAXF),
        (DcLine.TO_BUS, DcLine.VT, DcLine.QMINT, DcLine.QMAXT),
    )
    for end, power, (bus, vm, low, high) in zip(pair, (sent, sent * arriving), places, strict=True):
        at, holds = grid.rows(end.bus_id), _holds_voltage(end).to_numpy()
        aim = grid.rows(end.regulated_bus_id)
        aim = np.where(aim < 0, at, aim)
        grid.warn(end, holds & (aim != at), "a converter holds its own bus, not the remote one")
        drawn = power * np.tan(np.arccos(end.power_factor.to_numpy(float)))
        q = np.where(np.isnan(drawn), end.target_q.fillna(0), -np.abs(drawn))
        columns |= {bus: at + 1, vm: np.where(holds, end.target_v / grid.kv(aim), 0)}
        is_first = holds & (target[at] == 0)
        target[at[is_first]] = columns[vm][is_first]
        differs = holds & ~np.isclose(target[at], columns[vm], rtol=1e-4)
        grid.warn(end, differs, "the bus has several target voltages, and only one is held")
        columns[low] = np.where(holds, _endless(end.min_q_at_target_p), q)
        columns[high] = np.where(holds, _endless(end.max_q_at_target_p), q)
    columns[DcLine.PMAX] = _endless(lines.max_p)
    grid.case.add("dcline", len(lines), columns, **labels(lines, "HVDC_LINE"))
