"""PyPSA's and PowSyBl's networks against their own solvers: `python -m benchmarks.other_grids`."""

import argparse
import logging
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pypowsybl
import pypsa

import powerflow_models as pm
from benchmarks.reporting import markdown_table, publish_page

PAGE = """# PyPSA and PowSyBl networks

`python -m benchmarks.other_grids FILES --write` makes this page, here with PyPSA {pypsa} and
pypowsybl {powsybl}. The files were the examples in PyPSA's repository, and ENTSO-E's CGMES
conformity grids and the XIIDM test files in PowSyBl's. A power flow starts flat, and is compared by
the largest difference in a bus's complex voltage, in p.u.

## PyPSA

Capacities are first fixed at PyPSA's optimum, over at most {most} snapshots. Global constraints and
set states of charge, which we ignore with a warning, are removed. The power flow is that of the
first snapshot of PyPSA's plan, with every generator holding its voltage.

{first}

## PowSyBl

Every network that pypowsybl builds, and then the files. The dispatch is that which OpenLoadFlow's
distributed slack ends with. The {detailed} that have a detailed DC grid are refused.

{second}

Of {files} XIIDM files, we read and OpenLoadFlow solves {solved}. All but these agree within
{close:g}. In `ieee14` the reference has Qmin = Qmax, which we report as a violation. In `parallel…`
our HVDC line balances an island without a unit. `t_case9…` has conflicting targets, with a warning.

{third}
"""
CLOSE = 1e-4
HEADINGS = ("Network", "Buses", "Power flow", "With reactive limits")
MOST_SNAPSHOTS = 48


def difference(flow: Any, theirs: Any) -> str:
    """`theirs` has complex voltages by identifier. Each island may be turned by an angle."""
    if not flow.success:
        return f"ours is {flow.status}"
    buses = flow.buses.to_pandas().query("element in ('Bus', 'BUS')").set_index("id")
    ours, theirs = buses.vm * np.exp(1j * np.radians(buses.va)), theirs.dropna()
    turn = (theirs / ours[theirs.index]).map(np.angle).groupby(buses.island).transform("first")
    return f"{(ours * np.exp(1j * turn) - theirs).abs().max():.0e}"


def flat(case: pm.Case) -> pm.Case:
    case.bus[:, [pm.Bus.VM, pm.Bus.VA]] = 1, 0
    return case


def pypsa_row(path: Path) -> list[Any]:
    network: Any = pypsa.Network(path)
    pm.load_case(network)
    network.set_snapshots(network.snapshots[:MOST_SNAPSHOTS])
    network.optimize(log_to_console=False)
    network.optimize.fix_optimal_capacities()
    network.remove("GlobalConstraint", network.global_constraints.index)
    network.storage_units_t.state_of_charge_set = network.storage_units_t.p_set.iloc[:, :0]
    network.optimize(log_to_console=False)
    ours = pm.solve_schedule(network, model="dc")
    cost = f"{abs(ours.objective / network.objective - 1):.0e}" if ours.success else ours.status
    row = [len(network.buses), f"{network.objective:,.0f}", cost]
    if set(network.buses.carrier) != {"AC"}:
        return [*row, "PyPSA has none for these carriers"]
    network.optimize.fix_optimal_dispatch()
    network.generators["control"] = "PV"
    flow = pm.solve_power_flow(flat(pm.load_case(network, snapshot=network.snapshots[0])))
    if not network.pf(network.snapshots[:1], x_tol=1e-8).converged.to_numpy().all():
        return [*row, f"PyPSA fails; ours is {flow.status}"]
    theirs = network.buses_t.v_mag_pu * np.exp(1j * network.buses_t.v_ang)
    return [*row, difference(flow, theirs.iloc[0])]


def powsybl_row(build: Callable[[], Any]) -> list[Any]:
    row: list[Any] = [len(pm.load_case(build()).bus)]
    tight = {"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusPMaxMismatch": "1e-4"}
    for q_limits in (False, True):
        network = build()
        options = pypowsybl.loadflow.Parameters(
            use_reactive_limits=q_limits, hvdc_ac_emulation=False, provider_parameters=tight
        )
        if pypowsybl.loadflow.run_ac(network, options)[0].status.name != "CONVERGED":
            row.append(f"OpenLoadFlow fails; ours is {pm.solve_power_flow(build()).status}")
            continue
        network.update_generators(-network.get_generators().p.dropna().to_frame("target_p"))
        network.update_batteries(-network.get_batteries().p.dropna().to_frame("target_p"))
        flow = pm.solve_power_flow(flat(pm.load_case(network)), q_limits=q_limits)
        network.per_unit = True
        buses = network.get_buses().query("connected_component == 0")
        row.append(difference(flow, buses.v_mag * np.exp(1j * buses.v_angle)))
    return row


def powsybl_networks(files: list[Path]) -> Iterator[tuple[str, Callable[[], Any]]]:
    for name in dir(pypowsybl.network):
        if re.fullmatch(r"create_(ieee\d+|eurostag.*|.*_network(_with.*)?)", name):
            yield name.removeprefix("create_"), getattr(pypowsybl.network, name)
    for path in files:
        yield path.name, partial(pypowsybl.network.load, path)


def attempt(name: str, make: Callable[[Any], list[Any]], source: Any, width: int) -> list[Any]:
    try:
        return [name, *make(source)]
    except pm.CaseError as error:
        return [name, *[""] * (width - 1), f"Refused: {str(error).partition(': ')[2]}"]
    except pypowsybl.PyPowsyblError:
        return [name, *[""] * (width - 1), "PowSyBl cannot read it"]


def compared(row: list[Any]) -> list[str]:
    """The cells for which OpenLoadFlow has an answer."""
    return [cell for cell in row[2:] if row[1] and not cell.startswith("OpenLoadFlow")]


def agrees(row: list[Any]) -> bool:
    return all(cell[0].isdigit() and float(cell) <= CLOSE for cell in compared(row))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help=".nc for PyPSA; others for PowSyBl")
    parser.add_argument("--write", action="store_true", help="write docs/results/other-grids.md")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    pypsa.options.general.allow_network_requests = False
    own = [path for path in arguments.files if path.suffix == ".nc"]
    others = powsybl_networks([path for path in arguments.files if path not in own])
    rows = [attempt(name, powsybl_row, build, 3) for name, build in others]
    tests = [row for row in rows if row[0].endswith(".xiidm")]
    shown = [row for row in rows if row not in tests and "detailed DC" not in row[-1]]
    page = PAGE.format(
        pypsa=pypsa.__version__,
        powsybl=pypowsybl.__version__,
        most=MOST_SNAPSHOTS,
        first=markdown_table(
            ("Network", "Buses", "PyPSA's cost", "Our DC schedule against it", "Power flow"),
            [attempt(path.stem, pypsa_row, path, 4) for path in own],
        ),
        second=markdown_table(HEADINGS, shown),
        detailed=len(rows) - len(tests) - len(shown),
        files=len(tests),
        solved=sum(map(bool, map(compared, tests))),
        close=CLOSE,
        third=markdown_table(HEADINGS, [row for row in tests if not agrees(row)]),
    )
    publish_page("other-grids", page, arguments.write)


if __name__ == "__main__":
    main()
