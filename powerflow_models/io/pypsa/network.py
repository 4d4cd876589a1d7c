"""A PyPSA network as a case's fields, for a power flow as by `pf` and costs as by `optimize`."""

from pathlib import Path
from typing import Any

import numpy as np

from powerflow_models.case import Branch, Bus, DcLine
from powerflow_models.io.assembly import BASE_MVA, Assembly
from powerflow_models.io.libraries import imported, quietly
from powerflow_models.io.limits import SourceError
from powerflow_models.io.pypsa.components import Component, Source
from powerflow_models.io.pypsa.units import add_generators, add_storage, labels, polynomial
from powerflow_models.network.elements import Vector
from powerflow_models.network.per_unit import islands
from powerflow_models.network.validation import warn

_DC_REACTANCE = 0.01
"""Of a line between DC buses, as a share of its resistance. The DC model splits flows by it."""


def open_network(path: Path) -> Any:
    pypsa = imported("pypsa", "pypsa")
    offline = pypsa.option_context("general.allow_network_requests", False)
    with quietly("pypsa", "PyPSA cannot read the file"), offline:
        return pypsa.Network(path.resolve())


def network_fields(network: Any, name: str, snapshot: Any = None) -> dict[str, Any]:
    """The tables are those of the first snapshot, and the field `snapshots` has what varies."""
    source, case = Source(network, name, snapshot), Assembly()
    buses, branches = source["Bus"], [source["Line"], source["Transformer"]]
    if not len(buses):
        raise SourceError("the network has no buses")
    ends = np.hstack([[each.buses("bus0"), each.buses("bus1")] for each in branches])
    island, case.fields["opf_remarks"] = islands(len(buses), *ends), []
    _add_buses(case, source, buses)
    for each in branches:
        _add_branches(case, each, buses)
    generators = source["Generator"]
    add_generators(case, generators, buses, island, _hours(source, "objective"))
    for kind in ("StorageUnit", "Store"):
        add_storage(case, source[kind], buses)
    _add_links(case, source["Link"], buses, ~np.isin(island, island[generators.buses()]))

    hours = _hours(source, "stores" if len(case.fields["storage_units"]) else "objective")
    if not np.allclose(hours, _hours(source, "objective")):
        warn(name, "the objective's snapshot weightings are ignored; those of the stores apply")
    if snapshot is None:
        names = [str(each) for each in source.snapshots]
        if all(len(each) == 19 and each.endswith(":00") for each in names):
            names = [each[:-3] for each in names]
        case.fields["snapshots"] = {"labels": names, "hours": hours, **case.varying}
    return case.finished()


def _hours(source: Source, use: str) -> Vector:
    return source.network.snapshot_weightings[use].loc[source.snapshots].to_numpy(float)


def _add_buses(case: Assembly, source: Source, buses: Component) -> None:
    loads, shunts = source["Load"], source["ShuntImpedance"]

    def summed(component: Component, values: Vector) -> Vector:
        total = np.zeros((len(buses), len(values)))
        np.add.at(total, component.buses(), values.T)
        return total.T

    other = ~buses.static.carrier.isin(["AC", "DC", ""]).to_numpy()
    carriers = ", ".join(buses.static.carrier[other].unique()[:5])
    buses.warn(other, f"energy of other carriers ({carriers}) is balanced as if it were power")
    p, q = (-loads["sign"] * loads.get(name, 0.0) for name in ("p_set", "q_set"))
    vm, low, high = buses["v_mag_pu_set"], buses["v_mag_pu_min"], buses["v_mag_pu_max"]
    columns = {
        Bus.NUMBER: np.arange(len(buses)) + 1,
        Bus.PD: summed(loads, p),
        Bus.QD: summed(loads, q),
        Bus.GS: summed(shunts, shunts["g_pu"]),
        Bus.BS: summed(shunts, shunts["b_pu"]),
        Bus.VM: vm,
        Bus.BASE_KV: buses["v_nom"],
        Bus.VMIN: np.where(low > 0, low, np.minimum(vm.min(axis=0), 0.9)),
        Bus.VMAX: np.where(high < np.inf, high, np.maximum(vm.max(axis=0), 1.1)),
    }
    case.add("bus", len(buses), columns, **labels(buses))
    case.add("load_parts", len(loads), {0: loads.buses() + 1, 1: p[0], 2: q[0]})
    case.fields["load_id"] = list(map(str, loads.names))


def _add_branches(case: Assembly, branches: Component, buses: Component) -> None:
    """A tap at the far side becomes one at the near side."""
    ends = np.array([branches.buses("bus0"), branches.buses("bus1")])
    r, x = (branches[name][0] * BASE_MVA for name in ("r_pu", "x_pu"))
    shunt = (branches["g_pu"] + 1j * branches["b_pu"])[0] / BASE_MVA
    is_dc = (buses.static.carrier == "DC").to_numpy()[ends[0]]
    branches.warn(is_dc, f"a DC line is a branch with a reactance of {_DC_REACTANCE:.0%} of its r")
    x, shunt = np.where(is_dc, _DC_REACTANCE * r, x), shunt * ~is_dc
    branches.refuse(~(np.abs(r) + np.abs(x) < np.inf), "its impedance needs an s_nom above 0")
    branches.refuse((r == 0) & (x == 0), "r and x are both 0")
    ratio = branches.get("tap_ratio", 1.0)[0]
    ratio[ratio == 0] = 1.0
    far = np.where(branches.get("tap_side", 0)[0] == 1, ratio, 1.0)
    tap, shunt, size = ratio / far**2, shunt / far**2, branches.size()
    rating = size * branches["s_max_pu"]
    case.fields["opf_remarks"] += branches.remarks(
        (rating == 0).any(axis=0), "a rating of 0 is taken as no limit"
    )
    columns = {
        Branch.FROM_BUS: ends[0] + 1,
        Branch.TO_BUS: ends[1] + 1,
        Branch.R: r * far**2,
        Branch.X: x * far**2,
        Branch.B: shunt.imag,
        Branch.RATE_A: rating,
        Branch.TAP: tap * (branches.kind == "Transformer"),
        Branch.SHIFT: branches.get("phase_shift", 0.0),
        Branch.STATUS: 1,
    }
    case.add("branch", len(branches), columns, **labels(branches))
    case.add_end_shunts(ends, (halves := np.array([shunt.real / tap**2, shunt.real]) / 2) + 0j)
    case.list("branch_shunts_at_buses", *halves * BASE_MVA, 0)


def _add_links(case: Assembly, links: Component, buses: Component, unfed: Any) -> None:
    """A link has no reactive power, except where no generator could hold the voltage."""
    for port in links.static.filter(regex=r"^bus([2-9]|\d\d)$").items():
        links.refuse(port[1].fillna("").to_numpy() != "", "a link with a third bus is not modelled")
    efficiency, held = links["efficiency"], links["p_set"]
    links.refuse((efficiency <= 0).any(axis=0), "the efficiency must be above 0")
    limits = [np.where(np.isnan(held), limit, held) for limit in links.limits(links.size())]
    # MATPOWER puts a negative limit on the power at the far end.
    low, high = (np.where(limit < 0, limit * efficiency, limit) for limit in limits)
    columns = {DcLine.STATUS: 1, DcLine.PF: links.planned("p0"), DcLine.LOSS1: 1 - efficiency}
    for end, (bus, vm, q_min, q_max) in enumerate(
        [
            (DcLine.FROM_BUS, DcLine.VF, DcLine.QMINF, DcLine.QMAXF),
            (DcLine.TO_BUS, DcLine.VT, DcLine.QMINT, DcLine.QMAXT),
        ]
    ):
        at = links.buses(f"bus{end}")
        most = np.where(unfed[at], np.inf, 0.0)
        columns |= {bus: at + 1, vm: buses["v_mag_pu_set"][:, at] * unfed[at]}
        columns |= {q_min: -most, q_max: most}
    case.add("dcline", len(links), columns | {DcLine.PMIN: low, DcLine.PMAX: high}, **labels(links))
    case.add("dclinecost", len(links), polynomial(links, 1.0))
