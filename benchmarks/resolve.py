"""Times re-solving a day of hourly load levels against solving each hour cold.

Run: python -m benchmarks.resolve [CASE ...]
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

import powerflow_models as pm
from benchmarks.reporting import markdown_table
from powerflow_models.network.elements import Vector

HOURS = np.arange(24)


def profiles() -> dict[str, Vector]:
    """Shares of the case's load, never above it: case2383wp has little room beyond its peak."""
    wave = -np.cos(2 * np.pi * (HOURS + 0.25) / 24)  # shifted, so that no level comes twice
    return {
        "Smooth, 98% to 100%": 0.99 + 0.01 * wave,
        "Random, 98% to 100%": np.random.default_rng(0).uniform(0.98, 1.0, 24),
        "Smooth, 85% to 100%": 0.925 + 0.075 * wave,
    }


def compare(case: pm.Case, levels: Vector) -> list[str]:
    """Each hour is solved both ways in turn, so that a busy spell slows both alike."""
    seconds, iterations, costs = np.zeros((3, 2, 24))
    study = pm.Study(case)  # its first hour is cold, and counts
    for hour, level in enumerate(levels):
        study.scale_load(level)
        for warm in (0, 1):
            began = time.perf_counter()
            solution = study.solve() if warm else pm.solve_opf(study.case)
            seconds[warm, hour] = time.perf_counter() - began
            if not solution.success:
                raise SystemExit(f"{case.name} at {level:.1%} load: {solution.message}")
            iterations[warm, hour], costs[warm, hour] = solution.iterations, solution.objective
    (cold, again), counts = seconds.sum(axis=1), iterations.mean(axis=1)
    return [
        f"{np.abs(np.diff(levels)).max():.1%}",
        *(f"{count:.1f}" for count in counts),
        *(f"{value:.2f}" for value in (cold, again, again / cold)),
        f"{np.abs(costs[1] / costs[0] - 1).max():.0e}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["case2383wp"])
    rows = []
    for name in parser.parse_args().cases:
        case = pm.load_case(name)
        pm.solve_opf(case)  # so that loading the libraries counts for neither
        for title, levels in profiles().items():
            with threadpool_limits(1):
                rows.append([case.name, title, *compare(case, levels)])
    headings = ["Case", "24 load levels", "Largest step", "Cold iterations", "Warm iterations"]
    headings += ["Cold (s)", "Re-solved (s)", "Ratio", "Largest cost difference"]
    print(markdown_table(headings, rows))


if __name__ == "__main__":
    main()
