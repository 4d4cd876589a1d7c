"""Time hosting, loadability and marginal emissions: `python -m benchmarks.planning [--write]`."""

import argparse
import logging
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

import powerflow_models as pm
from benchmarks.racing import Run, race
from benchmarks.reporting import hardware, markdown_table, publish_page
from powerflow_models import Branch, Bus

HOSTING, LOADABILITY, EMISSIONS = "case1354pegase", "case9241pegase", "case2383wp"
ACCURACY = 2e-4

PAGE = """# Planning studies

`python -m benchmarks.planning`, on {hardware}; one process and one thread each.

{rows}

pandapower {pandapower}, with Numba, doubles an injection from 100 MW and then bisects it to
{accuracy:g}, each `runpp` from the base voltages. It is timed on {sample} buses, whose capacities
agree with ours within {gap:.1e}. On as many buses, the emissions agree with differences of solves
within {error:.1e} t/MWh, for random rates of up to 1 t/MWh.
"""


def _bisection(case: pm.Case) -> Callable[[int], float]:
    import pandapower
    from pandapower.converter.pypower import from_ppc

    logging.getLogger("pandapower").setLevel(logging.ERROR)
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch")}
    tables["bus"][:, Bus.BASE_KV] = 100
    net = from_ppc(tables | {"baseMVA": case.base_mva})
    unit = pandapower.create_sgen(net, net.bus.index[0], p_mw=0.0)
    run = partial(pandapower.runpp, net, lightsim2grid=False, trafo_model="pi")
    run()
    start = {"init_vm_pu": net.res_bus.vm_pu.copy(), "init_va_degree": net.res_bus.va_degree.copy()}
    elements = net._from_ppc_lookups["branch"].groupby("element_type").element
    rating, (high, low) = case.branch[:, Branch.RATE_A], case.bus[:, [Bus.VMAX, Bus.VMIN]].T

    def levels() -> Any:
        flows, vm = np.zeros(len(rating)), net.res_bus.vm_pu.to_numpy()
        for kind, rows in elements:
            table = net[f"res_{kind}"]
            ends = ("hv", "lv") if kind == "trafo" else ("from", "to")
            sizes = [np.hypot(table[f"p_{end}_mw"], table[f"q_{end}_mvar"]) for end in ends]
            flows[rows.index] = np.maximum(*sizes).loc[rows]
        return np.concatenate([flows * (rating > 0), vm, -vm])

    limits, before = np.concatenate([rating, high, -low]), levels()
    ranges = np.concatenate([rating, high - low, high - low])
    limits = np.where(before > limits, before + 0.01 * ranges, limits)

    def capacity(bus: int) -> float:
        least, most = 0.0, np.inf
        while most - least > ACCURACY * least:
            trial = (least + most) / 2 if most < np.inf else max(2 * least, 100.0)
            net.sgen.at[unit, "bus"], net.sgen.at[unit, "p_mw"] = bus, trial
            try:
                run(**start)
                fits = (levels() <= limits).all()
            except pandapower.LoadflowNotConverged:
                fits = False
            least, most = (trial, most) if fits else (least, trial)
        return (least + most) / 2

    return capacity


def _rates(case: pm.Case) -> Any:
    return np.random.default_rng(0).random(len(case.gen))


def _prepare(work: str, name: str, sample: list[int]) -> Callable[[], Run]:
    case = pm.load_case(name)
    peer = _bisection(case) if work == "pandapower" else None
    pm.solve_opf(case)

    def timed() -> Run:
        solution = pm.solve_opf(case) if work == "emissions" else None
        found: Any = None
        began = time.process_time()
        if peer:
            found = [peer(bus) for bus in sample]
        elif solution:
            found = solution.marginal_emissions(_rates(case))
        elif work == "hosting":
            found = pm.find_hosting_capacity(case, workers=1).capacities.capacity
        else:
            assert (pm.solve_opf if work == "opf" else pm.find_loadability)(case).success
        return Run(True, 0.0, 0, time.process_time() - began, {"found": found})

    return timed


def _pair(name: str, *works: str, sample: Any = ()) -> list[Run]:
    return list(race({work: partial(_prepare, work, name, sample) for work in works}).values())


def _difference(case: pm.Case, row: int, step: float = 0.05) -> float:
    totals = []
    for change in (-step, step):
        changed = case.copy()
        changed.bus[row, Bus.PD] += change
        totals.append(pm.solve_opf(changed, tolerance=1e-10).generators.pg @ _rates(case))
    return (totals[1] - totals[0]) / (2 * step)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample", type=int, default=12, metavar="N", help="buses to check (12)")
    parser.add_argument("--write", action="store_true", help="write docs/results/planning.md")
    arguments = parser.parse_args()
    case = pm.load_case(HOSTING)
    rows = np.linspace(0, len(case.bus) - 1, arguments.sample).astype(int)
    sample = case.bus[rows, Bus.NUMBER].astype(int).tolist()
    ours, theirs = _pair(HOSTING, "hosting", "pandapower", sample=sample)
    gap = np.abs(theirs.details["found"] / ours.details["found"][rows] - 1).max()
    speed = theirs.seconds / len(rows) / (ours.seconds / len(case.bus))
    table = [(f"Hosting at every bus of {HOSTING}", ours, f"{speed:.0f} times pandapower's speed")]
    for name, work, title in (
        (LOADABILITY, "loadability", "Loadability of"),
        (EMISSIONS, "emissions", "Marginal emissions at every bus of"),
    ):
        ours, opf = _pair(name, work, "opf")
        table.append((f"{title} {name}", ours, f"{ours.seconds / opf.seconds:.2f} of an OPF"))
    case = pm.load_case(EMISSIONS)
    error = max(abs(ours.details["found"][row] - _difference(case, row)) for row in rows)
    page = PAGE.format(
        hardware=hardware(),
        rows=markdown_table(
            ["Study", "Seconds", "That is"], [[a, f"{run.seconds:.2f}", b] for a, run, b in table]
        ),
        pandapower=version("pandapower"),
        accuracy=ACCURACY,
        sample=len(rows),
        gap=gap,
        error=error,
    )
    publish_page("planning", page, arguments.write)
    return int(not (gap <= ACCURACY and error <= 1e-3))


if __name__ == "__main__":
    sys.exit(main())
