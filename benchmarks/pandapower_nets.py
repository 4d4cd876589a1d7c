"""pandapower's built-in nets, against its own solvers: `python -m benchmarks.pandapower_nets`."""

import argparse
import inspect
import logging
import random
import warnings
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import pandapower
import pandapower.networks

import powerflow_models as pm
from benchmarks.reporting import markdown_table, publish_page

AGREEMENT = 1e-4
HEADINGS = ("Net", "Buses", "Voltage against runpp (p.u.)", "Cost", "Against runopp", "Note")
PAGE = """# pandapower's networks

`python -m benchmarks.pandapower_nets --write` makes this page, here with pandapower {version}. It
takes every net that `pandapower.networks` builds without arguments. The power flow is compared with
`runpp` by the largest difference in a bus's complex voltage. A net with costs and at most {most:,}
buses also has its OPF compared with `runopp`, where that converges from either of its starts.

{summary}

{table}
"""


def built_in_nets(names: list[str]) -> Iterator[tuple[str, Any]]:
    seen = set()
    for name, build in inspect.getmembers(pandapower.networks, inspect.isfunction):
        own = build.__module__.startswith("pandapower.networks") and build not in seen
        required = [
            each
            for each in inspect.signature(build).parameters.values()
            if each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD
        ]
        if own and not required and (not names or name in names):
            seen.add(build)
            random.seed(0)  # the Kerber nets draw their cables at random
            if isinstance(net := build(), pandapower.pandapowerNet):
                yield name, net


def voltages(table: Any) -> np.ndarray:
    return (table.vm_pu * np.exp(1j * np.radians(table.va_degree))).fillna(0).to_numpy()


def power_flow_error(net: Any, case: pm.Case) -> float | None:
    """None if `runpp` gives no answer."""
    try:
        pandapower.runpp(net := deepcopy(net), numba=False, lightsim2grid=False)
    except pandapower.LoadflowNotConverged:
        return None
    if not (flow := pm.solve_power_flow(case)).success:
        return np.inf
    ours = flow.to_pandapower()["res_bus"]
    return float(np.abs(voltages(ours) - voltages(net.res_bus.loc[ours.index])).max())


def their_cost(net: Any) -> float | None:
    for start in ("flat", "pf"):
        try:
            pandapower.runopp(copy := deepcopy(net), init=start, numba=False)
            return float(copy.res_cost)
        except (pandapower.OPFNotConverged, KeyError):  # the latter for a missing limit
            continue
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the nets to take (all)")
    parser.add_argument("--max-opf-buses", type=int, default=300, metavar="N")
    parser.add_argument("--write", action="store_true", help="write docs/results/pandapower.md")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    rows, flows, costs = [], [], []
    for name, net in built_in_nets(arguments.names):
        row, notes = [name, len(net.bus), "", "", ""], []
        case = pm.load_case(net)
        if (error := power_flow_error(net, case)) is None:
            notes.append(f"runpp fails; ours is {pm.solve_power_flow(case).status}")
        else:
            flows.append(error)
            row[2] = f"{error:.0e}"
        if len(net.poly_cost) + len(net.pwl_cost) and len(net.bus) <= arguments.max_opf_buses:
            ours, theirs = pm.solve_opf(case), their_cost(net)
            row[3] = f"{ours.objective:,.3f}" if ours.success else ours.status
            if theirs is None:
                notes.append("runopp fails")
            else:
                costs.append(abs(ours.objective / theirs - 1) if ours.success else np.inf)
                row[4] = f"{costs[-1]:.0e}"
        rows.append([*row, "; ".join(notes)])
    agree = [sum(error <= AGREEMENT for error in errors) for errors in (flows, costs)]
    page = PAGE.format(
        version=pandapower.__version__,
        most=arguments.max_opf_buses,
        summary=f"Within {AGREEMENT:g}: {agree[0]} of {len(flows)} power flows, "
        f"and {agree[1]} of {len(costs)} costs.",
        table=markdown_table(HEADINGS, rows),
    )
    publish_page("pandapower", page, arguments.write)
    return int(agree != [len(flows), len(costs)])


if __name__ == "__main__":
    raise SystemExit(main())
