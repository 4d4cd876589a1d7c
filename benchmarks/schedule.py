"""Schedules: the reference days, the race against Ipopt, and growth with the periods.

python -m benchmarks.schedule [--ipopt-1354] [--large] [--year] [--write]
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

import powerflow_models as pm
from benchmarks.plain_grid import AUDIT_LIMIT, PlainGrid, audit
from benchmarks.racing import Run, race
from benchmarks.reporting import hardware, markdown_table, peak_megabytes, publish_page
from powerflow_models.testing.schedules import assert_energy_balances

DAY = [0.773, 0.736, 0.72, 0.726, 0.751, 0.787, 0.825, 0.858, 0.878, 0.886, 0.884, 0.878]
DAY += [0.874, 0.878, 0.894, 0.921, 0.952, 0.982, 1.0, 1.0, 0.979, 0.939, 0.884, 0.826]
AGREEMENT, LEAST_SPEED_UP, MOST_OPFS, MOST_GROWTH, MOST_MEGABYTES = 2e-5, 20, 4, 15, 8000


class Study(NamedTuple):
    case: str
    stores: int = 0
    """At the buses with the most load, each holding four hours of its power and starting at one."""
    power: float = 0.0
    ramp: float | None = None
    days: int = 1
    window: int | None = None

    def loads(self) -> np.ndarray:
        """The first day is `DAY`. Later ones follow the seasons, with lighter weekends."""
        day = np.arange(self.days)
        level = (0.93 + 0.07 * np.cos(day * 4 * np.pi / 365)) * np.where(day % 7 > 4, 0.93, 1)
        return np.outer(level, DAY).ravel()

    def storage(self, case: pm.Case) -> list[dict[str, float]] | None:
        largest = np.argsort(-case.bus[:, pm.Bus.PD], kind="stable")[: self.stores]
        sizes = {"power": self.power, "energy": 4 * self.power, "initial": self.power}
        sizes |= {"charge_efficiency": 0.97, "discharge_efficiency": 0.96}
        return [{"bus": bus} | sizes for bus in case.bus[largest, pm.Bus.NUMBER]] or None

    def __str__(self) -> str:
        ties = [f"{self.stores} stores"] * bool(self.stores) + [f"ramp {self.ramp}"] * bool(
            self.ramp
        )
        return ", ".join([self.case.removeprefix("pglib_opf_"), *ties])


IEEE_118 = Study("pglib_opf_case118_ieee", 5, 42, 0.1)
PEGASE = Study("pglib_opf_case1354_pegase", 20, 183, 0.2)
GOC = Study("pglib_opf_case500_goc", 4, 178, 0.2)
IPOPT_COSTS = {
    Study("case30", 2, 5, 0.1): 11523.7674,
    IEEE_118: 1962435.5913,
    Study("pglib_opf_case118_ieee"): 1962813.3621,
    PEGASE: 24601208.2511,
}


def ours(study: Study) -> Callable[[], Run]:
    """Timed from the parsed case. Every period is audited, or 48 of a longer schedule."""
    case, loads = pm.load_case(study.case), study.loads()
    options: dict[str, Any] = {"storage": study.storage(case), "ramp": study.ramp}
    pm.solve_schedule("case9", [1, 0.9], ramp=0.1)
    before = peak_megabytes()

    def solve() -> Run:
        with tempfile.TemporaryDirectory() as folder:
            saved: dict[str, Any] = (
                {"window": study.window, "folder": folder} if study.window else {}
            )
            began = time.perf_counter()
            found = pm.solve_schedule(case, loads, **options, **saved)
            seconds, details = time.perf_counter() - began, {"added": peak_megabytes() - before}
            if solved := found.success:
                assert_energy_balances(case, found, options["storage"])
                checked = range(0, len(loads), -(-len(loads) // 48))
                solved = all(
                    _audit(case, loads[t], found.periods[t]) <= AUDIT_LIMIT for t in checked
                )
        return Run(solved, found.objective, found.iterations, seconds, details)

    return solve


def _audit(case: pm.Case, load: float, period: Any) -> float:
    now = _scaled(case, load)
    for unit in period.storage.records():
        now.bus[now.bus[:, pm.Bus.NUMBER] == unit["bus"], pm.Bus.PD] += (
            unit["charge"] - unit["discharge"]
        )
    return audit(SimpleNamespace(case=now, **vars(period)))  # type: ignore[arg-type]


def _scaled(case: pm.Case, load: float) -> pm.Case:
    now = case.copy()
    now.bus[:, [pm.Bus.PD, pm.Bus.QD]] *= load
    return now


def separate(study: Study) -> Callable[[], Run]:
    cases = [_scaled(pm.load_case(study.case), load) for load in study.loads()]
    pm.solve_opf("case9")

    def solve() -> Run:
        found = [pm.solve_opf(case) for case in cases]
        cost, iterations, seconds = (
            sum(getattr(s, name) for s in found) for name in ("objective", "iterations", "seconds")
        )
        return Run(all(s.success for s in found), cost, int(iterations), seconds)

    return solve


def ipopt(study: Study) -> Callable[[], Run]:
    """For a study with storage and ramps. Storage may do both at once, which no price here asks."""
    from benchmarks.written_out import WrittenOut  # CasADi would count towards our memory

    case = pm.load_case(study.case)
    model, units = WrittenOut(grid := PlainGrid(case)), study.storage(case) or []
    at = np.flatnonzero(np.isin(case.bus[grid.live_bus, 0], [unit["bus"] for unit in units]))
    power, closed = np.full(len(at), study.power / grid.base), np.ones(len(grid.f), bool)
    movers = np.flatnonzero(grid.p_max > grid.p_min.clip(0))
    most, held, before, cost = (study.ramp or 0) * grid.p_max[movers], power, None, 0
    for level in study.loads():
        charge, discharge, after = (model.variable(0 * power, n * power) for n in (1, 1, 4))
        model.keep(after - held - 0.97 * charge + discharge / 0.96, 0, 0)
        injected = model.by_bus(at) @ (discharge - charge)
        va, _, pg = model.state(closed, np.ones(len(grid.at)), grid.rating, level, injected)
        model.keep(va[grid.f] - va[grid.t], grid.angle_min, grid.angle_max)
        if before is not None:
            model.keep((pg - before)[movers], -most, most)
        held, before, cost = after, pg, cost + model.cost(pg)
    model.keep(held, power, np.inf)
    return model.ipopt(cost)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ipopt-1354", action="store_true", help="race 1354_pegase too (6 min)")
    parser.add_argument("--large", action="store_true", help="a day of 9241_pegase (2 min)")
    parser.add_argument("--year", action="store_true", help="a rolling year of case118 (3 min)")
    parser.add_argument("--write", action="store_true", help="write docs/results/schedule.md")
    arguments = parser.parse_args()
    runs: list[list[object]] = []
    targets: list[list[object]] = []

    def measure(study: Study, **peers: Callable[[Study], Callable[[], Run]]) -> dict[str, Run]:
        found = race(
            {name: partial(make, study) for name, make in ({"nlpipm": ours} | peers).items()}
        )
        for name, run in found.items():
            figures = (
                f"{run.objective:,.2f}",
                run.iterations,
                f"{run.seconds:.2f}",
                f"{run.megabytes:.0f}",
            )
            runs.append([study, 24 * study.days, name, "yes" if run.solved else "NO", *figures])
            print(*runs[-1], file=sys.stderr)
        return found

    def target(what: str, value: float, least: float = 0.0, most: float = np.inf) -> None:
        wanted = f"at least {least:g}" if least else f"at most {most:g}"
        targets.append(
            [what, f"{value:.4g}", wanted, "met" if least <= value <= most else "MISSED"]
        )

    def against_ipopt(study: Study, found: dict[str, Run]) -> None:
        ratio = found["Ipopt"].seconds / found["nlpipm"].seconds
        target(f"Speed against Ipopt: {study}", ratio, least=LEAST_SPEED_UP)

    racers: dict[str, Any] = {"Ipopt": ipopt}
    for study, cost in IPOPT_COSTS.items():
        peers = {"separate OPFs": separate} if study == PEGASE else {}
        found = measure(study, **peers | (racers if peers and arguments.ipopt_1354 else {}))
        error = abs(found["nlpipm"].objective / cost - 1)
        target(f"Error against Ipopt's cost: {study}", error, most=AGREEMENT)
    ratio = found["nlpipm"].seconds / found["separate OPFs"].seconds
    target(f"Time against 24 cold OPFs: {PEGASE}", ratio, most=MOST_OPFS)
    if arguments.ipopt_1354:
        against_ipopt(PEGASE, found)
    against_ipopt(GOC, measure(GOC, **racers))
    short, long = (measure(IEEE_118._replace(days=days))["nlpipm"] for days in (2, 20))
    target("Time for ten times the periods", long.seconds / short.seconds, most=MOST_GROWTH)
    growth = long.details["added"] / short.details["added"]
    target("Memory of the solve for ten times the periods", growth, most=MOST_GROWTH)
    if arguments.large:
        large = measure(Study("pglib_opf_case9241_pegase", 10, 300))["nlpipm"]
        target("Peak MB: a day of 9241_pegase", large.megabytes, most=MOST_MEGABYTES)
    if arguments.year:
        measure(IEEE_118._replace(days=365, window=24))

    headings = [
        "Study",
        "Periods",
        "Solver",
        "Solved",
        "Cost ($)",
        "Iterations",
        "Seconds",
        "Peak MB",
    ]
    page = [
        "# Schedules",
        f"`python -m benchmarks.schedule {' '.join(sys.argv[1:])}` on {hardware()}.",
        "Each solver has its own process, one thread and a tolerance of 1e-6. Ipopt has MUMPS "
        "and exact derivatives from CasADi, whose model building is not timed; ours is. A schedule "
        "is solved if its periods pass an independent audit of the network equations and its "
        "stored energy balances. The year rolls in saved windows of 24 hours that see 12 more.",
        markdown_table(["Measure", "Value", "Target", ""], targets),
        markdown_table(headings, runs),
    ]
    publish_page("schedule", "\n\n".join(page) + "\n", arguments.write)
    return int(any(row[3] in ("NO", "MISSED") for row in runs + targets))


if __name__ == "__main__":
    sys.exit(main())
