"""The whole process of `opf solve case118`, against one that only imports the linear solvers."""

import subprocess
import sys
import time
from statistics import median

from benchmarks.reporting import markdown_table

COMMANDS = {
    "`opf solve case118`": ["-m", "powerflow_models.cli", "solve", "case118"],
    "`import scipy.sparse.linalg, pypardiso`": ["-c", "import scipy.sparse.linalg, pypardiso"],
}
ROUNDS = 11


def _seconds(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main() -> None:
    rounds = [[_seconds(command) for command in COMMANDS.values()] for _ in range(ROUNDS + 1)][1:]
    medians = [median(column) for column in zip(*rounds, strict=True)]
    rows = [
        [label, f"{seconds:.3f}", f"{seconds / medians[-1]:.2f}"]
        for label, seconds in zip(COMMANDS, medians, strict=True)
    ]
    print(markdown_table(["Process", "Median seconds", "Ratio"], rows))


if __name__ == "__main__":
    main()
