"""Check and race the contingency analysis: `python -m benchmarks.contingencies [--write]`."""

import argparse
import logging
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

import powerflow_models as pm
from benchmarks.racing import Run, race
from benchmarks.reporting import hardware, markdown_table, publish_page
from powerflow_models import Branch, Bus, Gen

CASES = ("case118", "case1354pegase")
AGREEMENT = 1e-3
"""In MVA, at both ends of every branch."""

PAGE = """# Contingency analysis against pandapower and lightsim2grid

`python -m benchmarks.contingencies`, on {hardware}; pandapower {pandapower} with Numba, and
lightsim2grid {lightsim2grid}. Branches of MATPOWER's cases are taken out in turn, at the case's own
dispatch. `--every 1` checks all 1,991 of the larger one, which takes several minutes.

## Agreement

pandapower runs with `distributed_slack` (weights Pmax − Pmin) and `enforce_q_lims`. Flows agree
when both ends of every branch are within {agreement:g} MVA. pandapower never gives a bus its
voltage control back, so an outage that differs is run again with the limits lifted from the units
that we find within them; its flows must then agree.

{agreements}

## Speed

One process and one thread each, on an even sample of the outages that have a solution. Our time
includes finding the violations. pandapower calls `runpp` once an outage, from the base voltages.
lightsim2grid's `ContingencyAnalysisCPP` is compiled and does less: it has one slack bus and no
reactive limits, and skips the outages that split the network.

{speeds}
"""


class Pandapower:
    """The case as a net whose units, the reference's too, share the slack."""

    def __init__(self, case: pm.Case) -> None:
        import pandapower
        from pandapower.converter.pypower import from_ppc

        logging.getLogger("pandapower").setLevel(logging.ERROR)
        tables = {name: getattr(case, name).copy() for name in ("bus", "branch")}
        tables["bus"][:, Bus.TYPE], tables["bus"][:, Bus.BASE_KV] = 1, 100
        net = from_ppc(tables | {"gen": np.empty((0, 21)), "baseMVA": case.base_mva})
        units = case.gen.T
        pandapower.create_gens(
            net,
            units[Gen.BUS].astype(int),
            p_mw=units[Gen.PG],
            vm_pu=units[Gen.VG],
            min_q_mvar=units[Gen.QMIN].clip(min=-1e9),
            max_q_mvar=units[Gen.QMAX].clip(max=1e9),
            slack_weight=units[Gen.PMAX] - units[Gen.PMIN],
        )
        # pandapower never limits its slack unit, and drops whatever is cut off from it.
        branches = case.branch[:, :2]
        meshed = [len(np.unique(branches[(branches == bus).any(axis=1)])) > 3 for bus in units[0]]
        net.gen.loc[np.argmax((net.gen.max_q_mvar - net.gen.min_q_mvar) * meshed), "slack"] = True
        self._net, self._elements = net, net._from_ppc_lookups["branch"]
        self._run = partial(
            pandapower.runpp,
            net,
            lightsim2grid=False,
            trafo_model="pi",
            distributed_slack=True,
            enforce_q_lims=True,
        )
        self._run()
        self._start = {"init_vm_pu": net.res_bus.vm_pu, "init_va_degree": net.res_bus.va_degree}
        self._start = {name: values.copy() for name, values in self._start.items()}

    def solve(self, row: int, unlimited: Any = (), numba: bool = True) -> bool:
        from pandapower.powerflow import LoadflowNotConverged

        net, (index, kind) = self._net, self._elements.loc[row, ["element", "element_type"]]
        limits = net.gen.copy() if len(unlimited) else net.gen
        if len(unlimited):
            net.gen.loc[unlimited, ["min_q_mvar", "max_q_mvar"]] = -1e9, 1e9
        net[kind].at[index, "in_service"] = False
        try:
            self._run(**self._start, numba=numba)
        except LoadflowNotConverged:
            return False
        finally:
            net[kind].at[index, "in_service"], net.gen = True, limits
        return True

    def flows(self) -> Any:
        """A row a branch: P and Q at its from end, and at its to end."""
        flows = np.zeros((len(self._elements), 4))
        for kind, elements in self._elements.groupby("element_type").element:
            ends = ("hv", "lv") if kind == "trafo" else ("from", "to")
            columns = [name.format(end) for end in ends for name in ("p_{}_mw", "q_{}_mvar")]
            flows[elements.index] = self._net[f"res_{kind}"].loc[elements, columns]
        return np.nan_to_num(flows)


def _ours(case: pm.Case, rows: Sequence[int], q_limits: bool = True) -> pm.ContingencyAnalysis:
    outages = {"branch": [row + 1 for row in rows]}
    return pm.analyse_contingencies(case, outages, q_limits=q_limits, workers=1)


def agreement(name: str, every: int) -> list[Any]:
    case = pm.load_case(name)
    rows, peer = range(0, len(case.branch), every), Pandapower(case)
    analysis = _ours(case, rows)
    counts, largest = dict.fromkeys(("agree", "returned", "neither", "differ"), 0), 0.0

    def gap(ours: pm.PowerFlowSolution) -> float:
        flows = np.array([ours.branches[column] for column in ("pf", "qf", "pt", "qt")]).T
        return float(np.abs(flows - peer.flows()).max())

    for index, row in enumerate(rows):
        if np.isnan(analysis.outages.max_loading[index]):
            # As it diverges with a distributed slack, its compiled Jacobian overruns a buffer.
            counts["differ" if peer.solve(row, numba=False) else "neither"] += 1
            continue
        ours, verdict = analysis.after(index), "agree"
        assert ours.iterations == 0, "the state is the analysis's own"
        error = gap(ours) if peer.solve(row) else np.inf
        if error > AGREEMENT:
            qg = ours.generators.qg
            inside = (qg > case.gen[:, Gen.QMIN] + 1e-6) & (qg < case.gen[:, Gen.QMAX] - 1e-6)
            error = gap(ours) if peer.solve(row, np.flatnonzero(inside)) else np.inf
            verdict = "returned" if error <= AGREEMENT else "differ"
        counts[verdict] += 1
        largest = max(largest, error)
    return [name, len(rows), *counts.values(), f"{largest:.1e}"]


def _prepare(contender: str, name: str, rows: list[int]) -> Callable[[], Run]:
    case = pm.load_case(name)
    solve: Callable[[], int]
    if contender == "pandapower":
        peer = Pandapower(case)
        solve = lambda: sum(map(peer.solve, rows))  # noqa: E731
    elif contender == "lightsim2grid":
        solve = _lightsim(case, rows)
    else:
        _ours(case, rows[:1])
        q_limits = contender == "nlpipm"
        solve = lambda: np.isfinite(_ours(case, rows, q_limits).outages.max_loading).sum()  # noqa: E731

    def timed() -> Run:
        began, solved = time.perf_counter(), solve()
        return Run(True, solved, len(rows), time.perf_counter() - began)

    return timed


def _lightsim(case: pm.Case, rows: Sequence[int]) -> Callable[[], int]:
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch")}
    grid = init_from_matpower(tables | {"baseMVA": case.base_mva})
    stored = case.bus[:, Bus.VM] * np.exp(1j * np.radians(case.bus[:, Bus.VA]))
    is_transformer = case.branch[:, [Branch.TAP, Branch.SHIFT]].any(axis=1)
    places = np.argsort(np.argsort(is_transformer, kind="stable"))  # its lines come first

    def solve() -> int:
        analysis = ContingencyAnalysisCPP(grid)
        analysis.add_multiple_n1(places[rows].tolist())
        analysis.compute(grid.ac_pf(stored.copy(), 10, 1e-8), 10, 1e-8)
        analysis.compute_power_flows()
        return analysis.nb_converged()

    return solve


def speeds(name: str, every: int) -> list[list[Any]]:
    names = ("nlpipm", "nlpipm, no reactive limits", "pandapower", "lightsim2grid")
    case = pm.load_case(name)
    rows = np.arange(0, len(case.branch), every)
    solvable = rows[np.isfinite(_ours(case, rows.tolist()).outages.max_loading)].tolist()
    runs = race({each: partial(_prepare, each, name, solvable) for each in names})
    return [
        [
            each,
            run.iterations,
            int(run.objective),
            f"{1e3 * run.seconds / run.iterations:.2f}",
            f"{runs['pandapower'].seconds / run.seconds:.1f}",
        ]
        for each, run in runs.items()
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--every",
        type=int,
        default=4,
        metavar="N",
        help="check every Nth outage of the larger case (4)",
    )
    parser.add_argument(
        "--race-every", type=int, default=10, metavar="N", help="and race every Nth (10)"
    )
    parser.add_argument("--write", action="store_true", help="write docs/results/contingencies.md")
    arguments = parser.parse_args()
    raced = speeds(CASES[-1], arguments.race_every)
    checked = [agreement(CASES[0], 1), agreement(CASES[1], arguments.every)]
    verdicts = ["Agree", "Agree, with a return", "Neither converges", "Differ"]
    page = PAGE.format(
        hardware=hardware(),
        agreement=AGREEMENT,
        agreements=markdown_table(["Case", "Outages", *verdicts, "Largest gap (MVA)"], checked),
        speeds=markdown_table(
            [CASES[-1], "Outages", "Solved", "ms an outage", "Times pandapower's speed"], raced
        ),
        **{peer: version(peer) for peer in ("pandapower", "lightsim2grid")},
    )
    publish_page("contingencies", page, arguments.write)
    return int(any(row[-2] for row in checked))


if __name__ == "__main__":
    sys.exit(main())
