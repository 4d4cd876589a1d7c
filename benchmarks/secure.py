"""Race and check the secure dispatch: `python -m benchmarks.secure [--large] [--write]`."""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import powerflow_models as pm
from benchmarks.contingencies import Pandapower
from benchmarks.racing import Run, race
from benchmarks.reporting import hardware, markdown_table, peak_megabytes, publish_page
from powerflow_models import Branch, Bus, Gen

LISTS = Path(__file__).parents[1] / "problems" / "outages"
RACES = [("case57_ieee", 0.0), ("case118_ieee", 0.0), ("case118_ieee", 0.05)]
WHOLE = ["case500_goc", "case1354_pegase", "case2000_goc"]
EMERGENCY, CHECKED, AGREEMENT = 1.3, 120, 1e-4

PAGE = """# Secure dispatch

`python -m benchmarks.secure{flag}`, on {hardware}. Everything runs on one core.

## Against Ipopt

The outages are those in `problems/outages`, with ratings of {emergency} times `rateA` after them.
Ipopt has MUMPS, exact derivatives and every outage written out, and building its model is not
timed. Our time is from the parsed case, with the plain OPF and every analysis.

{races}

## Every branch and unit outage

With default options. The sum of violations is in MW, MVAr and MVA, where 0.001 p.u. of voltage
counts as one. pandapower solves the 20 worst outages and an even sample of the rest at the dispatch
found, with held voltages and a distributed slack. It confirms an outage if the highest loading and
the lowest voltage agree within {agreement:g}, and it also finds a limit violated or none.

{whole}

The same with `response="governor"`. What remains includes the outages that no dispatch can survive.

{governed}
"""


def _prepare(contender: str, name: str, redispatch: float) -> Callable[[], Run]:
    case, outages = pm.load_case(f"pglib_opf_{name}"), LISTS / f"{name}.csv"
    if contender == "Ipopt":
        from benchmarks.secure_peer import ipopt

        return ipopt(case, outages, EMERGENCY, redispatch)
    pm.solve_secure_opf("case9", workers=1)

    def solve() -> Run:
        found = pm.solve_secure_opf(case, outages, emergency=EMERGENCY, redispatch=redispatch)
        return Run(found.success, found.objective, found.iterations, found.seconds)

    return solve


def raced(name: str, redispatch: float) -> tuple[bool, list[Any]]:
    ours, peer = race(
        {each: partial(_prepare, each, name, redispatch) for each in ("nlpipm", "Ipopt")}
    ).values()
    gap = ours.objective / peer.objective - 1
    times = f"{ours.seconds:.2f}", f"{peer.seconds:.2f}", f"{peer.seconds / ours.seconds:.1f}"
    return ours.solved and gap < 1e-4, [
        name,
        redispatch,
        f"{ours.objective:.2f}",
        f"{gap:.0e}",
        *times,
    ]


class HeldVoltages(Pandapower):
    """It takes unit outages too, and lets reactive power violate its limits."""

    def __init__(self, case: pm.Case) -> None:
        self._case, self._units = case.copy(), np.flatnonzero(case.gen[:, Gen.STATUS] > 0)
        self._case.gen = case.gen[self._units]
        super().__init__(self._case)
        units = self._net.gen  # one without a reactive range keeps its limits, and so holds nothing
        units.loc[units.min_q_mvar < units.max_q_mvar, ["min_q_mvar", "max_q_mvar"]] = -1e5, 1e5

    def confirms(self, outage: dict[str, Any]) -> bool:
        running = self._units + 1 != outage["generator"]
        solved = self.solve(outage["branch"] - 1) if outage["branch"] else self._with(running)
        if not solved or outage["max_loading"] is None:
            return not solved and outage["max_loading"] is None
        loading, lowest, excess = self._findings(running)
        gaps = abs(loading - outage["max_loading"]), abs(lowest - outage["vm_min"])
        is_same = (excess > 0) == bool(outage["limits_passed"]) or abs(excess) < AGREEMENT
        return max(gaps) < AGREEMENT and is_same

    def _with(self, running: np.ndarray) -> bool:
        from pandapower.powerflow import LoadflowNotConverged

        units, kept = self._net.gen, self._net.gen.copy()
        units["in_service"] = running
        if not (units.slack & running).any():
            units["slack"] = units.index == (units.slack_weight * running).idxmax()
        try:
            self._run(**self._start)
        except LoadflowNotConverged:
            return False
        finally:
            self._net.gen = kept
        return True

    def _findings(self, running: np.ndarray) -> tuple[float, float, float]:
        """The highest loading, the lowest voltage, and the largest excess in p.u."""
        case, vm, flows = self._case, self._net.res_bus.vm_pu, self.flows()
        carried = np.maximum(np.hypot(*flows.T[:2]), np.hypot(*flows.T[2:]))
        rate_a, rate_c = case.branch[:, [Branch.RATE_A, Branch.RATE_C]].T
        running = running & vm.loc[case.gen[:, Gen.BUS]].notna().to_numpy()
        units, given = case.gen[running].T, self._net.res_gen[running]
        powers = [
            carried - np.where(rate_c > 0, rate_c, rate_a),
            *(given.p_mw - units[Gen.PMAX], units[Gen.PMIN] - given.p_mw),
            (given.q_mvar - units[Gen.QMAX]).groupby(units[Gen.BUS]).sum(),
            (units[Gen.QMIN] - given.q_mvar).groupby(units[Gen.BUS]).sum(),
        ]
        voltages = (vm - case.bus[:, Bus.VMAX]).max(), (case.bus[:, Bus.VMIN] - vm).max()
        excess = max(np.concatenate(powers).max() / case.base_mva, *voltages)
        return (carried / rate_a).max(), vm.min(), excess


def governed(name: str, proportional_seconds: float) -> list[Any]:
    case, began = pm.load_case(f"pglib_opf_{name}"), time.process_time()
    found = pm.solve_secure_opf(case, response="governor", workers=1)
    seconds = time.process_time() - began
    return [name, *_outcome(found), f"{seconds:.0f}", f"{seconds / proportional_seconds:.1f}"]


def _outcome(found: pm.SecureSolution) -> list[str]:
    return [
        f"{found.status}, {len(found.remaining):,} of {len(found.outages.status):,} remain",
        f"{found.plain_violation:,.0f} to {found.violation:,.0f}",
        f"{found.premium / found.plain_objective:.1%}",
    ]


def whole(name: str) -> tuple[bool, list[Any]]:
    case, plain = pm.load_case(f"pglib_opf_{name}"), []
    for _ in range(3):
        began = time.process_time()
        pm.solve_opf(case)
        plain.append(time.process_time() - began)
    began = time.process_time()
    found = pm.solve_secure_opf(case, workers=1)
    seconds, megabytes = time.process_time() - began, peak_megabytes()
    outages, peer = list(found.outages.records()), HeldVoltages(found.to_case())
    sample = {*found.remaining[:20], *range(0, len(outages), len(outages) // (CHECKED - 20))}
    confirmed = sum(peer.confirms(outages[at]) for at in sample)
    row = [
        name,
        *_outcome(found),
        f"{seconds:.0f}",
        f"{seconds / min(plain):,.0f}",
        f"{megabytes:,.0f}",
        f"{confirmed} of {len(sample)}",
    ]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return confirmed == len(sample) and found.status in ("optimal", "acceptable", "infeasible"), row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="add 1354_pegase and 2000_goc")
    parser.add_argument("--write", action="store_true", help="write docs/results/secure.md")
    arguments = parser.parse_args()
    races = [raced(*each) for each in RACES]
    wholes = [whole(name) for name in WHOLE[: None if arguments.large else 1]]
    headings = ["Verdict", "Sum of violations", "Premium", "Seconds", "Plain OPFs", "Peak MB"]
    page = PAGE.format(
        flag=" --large" * arguments.large,
        hardware=hardware(),
        emergency=EMERGENCY,
        agreement=AGREEMENT,
        races=markdown_table(
            ["Case", "Redispatch", "Cost", "Over Ipopt's", "Seconds", "Ipopt", "Times as fast"],
            [row for _, row in races],
        ),
        whole=markdown_table(["Case", *headings, "Confirmed"], [row for _, row in wholes]),
        governed=markdown_table(
            ["Case", *headings[:4], "Over the proportional rule's"],
            [governed(row[0], float(row[4])) for _, row in wholes],
        ),
    )
    publish_page("secure", page, arguments.write)
    return int(not all(is_sound for is_sound, _ in races + wholes))


if __name__ == "__main__":
    sys.exit(main())
