"""Times re-solving a day of hourly load levels against solving each hour cold.

Run: python -m benchmarks.resolve [CASE ...]
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

import powerflow_models as pm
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


def compare(case: pm.Case, levels: Vector) -> str:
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
    return (
        f"{np.abs(np.diff(levels)).max():.1%} | {counts[0]:.1f} | {counts[1]:.1f} | {cold:.2f} | "
        f"{again:.2f} | {again / cold:.2f} | {np.abs(costs[1] / costs[0] - 1).max():.0e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["case2383wp"])
    print(
        "| Case | 24 load levels | Largest step | Cold iterations | Warm iterations | Cold (s) "
        "| Re-solved (s) | Ratio | Largest cost difference |"
    )
    print("|---|---|" + "---:|" * 7)
    for name in parser.parse_args().cases:
        case = pm.load_case(name)
        pm.solve_opf(case)  # so that loading the libraries counts for neither
        for title, levels in profiles().items():
            with threadpool_limits(1):
                print(f"| {case.name} | {title} | {compare(case, levels)} |", flush=True)


if __name__ == "__main__":
    main()
