"""The published answers that the benchmarks are held to. reference/README.md gives the sources."""

import csv
from pathlib import Path

PAPER_CASES = ("case14", "case118", "case300", "case2383wp", "case3120sp")


def reference_rows(name: str) -> list[dict[str, str]]:
    with (Path(__file__).parent / "reference" / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def reference_objectives() -> dict[str, float]:
    """By case name, for MATPOWER's cases and PGLib's."""
    rows = reference_rows("matpower") + reference_rows("pglib")
    return {row["case"]: float(row["objective"]) for row in rows}
