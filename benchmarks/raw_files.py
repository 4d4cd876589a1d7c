"""Do solved RAW files reproduce their stored voltages? `python -m benchmarks.raw_files FOLDER`.

A solved file holds its own answer. The project ships none, so give a folder of them.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import powerflow_models as pm
from benchmarks.reporting import markdown_table, publish_page
from powerflow_models.network.equations import BranchEnds, Injections, polar, sum_by_bus
from powerflow_models.network.per_unit import build_network

HEADINGS = (
    "File",
    "Buses",
    "Imbalance of the stored state (MW or MVAr)",
    "Largest difference in VM, plain",
    "With reactive limits",
    "Losses in the branches (MW)",
    "Warnings",
)
PAGE = """# PSS/E RAW files

`python -m benchmarks.raw_files FOLDER --write` makes this page. Each file is read, and its power
flow is solved from a flat start, without and with reactive limits. The differences are from the
voltages stored in the file, in p.u. A file that was saved unsolved shows a large imbalance, and its
differences mean nothing. The imbalance leaves out DC lines.

{table}
"""


def stored_imbalance(case: pm.Case) -> float:
    network = build_network(case, costs=False)
    buses, units, ends = network.buses, network.generators, BranchEnds.of(network.branches)
    flows = ends.flows(buses.vm, polar(buses.vm, buses.va))
    sent = Injections(ends, buses.shunt).power(flows) + buses.load_at(buses.vm)
    given = sum_by_bus(units.bus, units.pg + 1j * units.qg, len(buses))
    return float(np.abs((sent - given).view(np.float64)).max() * case.base_mva)


def cells(path: Path) -> list[object]:
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        case = pm.load_case(path)
    flat = case.copy()
    flat.bus[:, [pm.Bus.VM, pm.Bus.VA]] = 1, 0
    flows = [pm.solve_power_flow(flat, q_limits=limited) for limited in (False, True)]
    differences = [
        f"{np.abs(flow.buses.vm - case.bus[:, pm.Bus.VM])[flow.buses.in_service].max():.1e}"
        if flow.success
        else flow.status
        for flow in flows
    ]
    imbalance, losses = f"{stored_imbalance(case):.3f}", f"{flows[0].branches.loss.sum():.3f}"
    return [path.name, len(case.bus), imbalance, *differences, losses, len(remarks)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write", action="store_true", help="write docs/results/raw-files.md")
    arguments = parser.parse_args()
    paths = sorted(arguments.folder.glob("*.[rR][aA][wW]"))
    if not paths:
        parser.error(f"there is no .raw file in {arguments.folder}")
    table = markdown_table(HEADINGS, map(cells, paths))
    publish_page("raw-files", PAGE.format(table=table), arguments.write)


if __name__ == "__main__":
    main()
