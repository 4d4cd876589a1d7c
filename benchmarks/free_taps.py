"""Do free taps ever cost more than fixed ones? `python -m benchmarks.free_taps`.

They cannot at a global optimum, so a higher cost is a worse local one, and gives the exit status 1.
"""

import argparse
from collections.abc import Iterator

import powerflow_models as pm
from benchmarks.references import reference_rows
from benchmarks.reporting import markdown_table, publish_page

LOW, HIGH = 0.9, 1.1
SAME = 1e-6  # the solver's tolerance
HEADINGS = ("Case", "Taps", "Fixed ($/h)", "Free ($/h)", "Saving", "Iterations, fixed", "Free")
PAGE = """# Free taps

`python -m benchmarks.free_taps --write` makes this page. It takes each PGLib case of up to {most:,}
buses that has transformers, all with ratios from {low} to {high}, and solves it with those ratios
fixed and with them free in that range.

Of {count} cases, {worse} cost more with free taps (by over {same:g}) or were not solved.

{table}
"""


def cases(most_buses: int) -> Iterator[pm.Case]:
    for row in reference_rows("pglib"):
        if int(row["buses"]) <= most_buses:
            case = pm.load_case(row["case"])
            ratios = case.branch[case.branch[:, pm.Branch.STATUS] != 0, pm.Branch.TAP]
            if ratios.any() and ratios[ratios != 0].min() >= LOW and ratios.max() <= HIGH:
                yield case


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-buses", type=int, default=3200, metavar="N")
    parser.add_argument("--write", action="store_true", help="write docs/results/free-taps.md")
    arguments = parser.parse_args()
    rows, worse = [], 0
    for case in cases(arguments.max_buses):
        fixed, free = pair = [pm.solve_opf(case, taps=taps) for taps in (False, (LOW, HIGH))]
        saving = 1 - free.objective / fixed.objective
        worse += not (free.success and saving >= -SAME)
        costs = [f"{each.objective:,.2f}" if each.success else each.status for each in pair]
        name, efforts = case.name.removeprefix("pglib_opf_"), (fixed.iterations, free.iterations)
        rows.append([name, len(free.controls.row), *costs, f"{saving:z.4%}", *efforts])
    facts = {"most": arguments.max_buses, "low": LOW, "high": HIGH, "same": SAME}
    page = PAGE.format(count=len(rows), worse=worse, table=markdown_table(HEADINGS, rows), **facts)
    publish_page("free-taps", page, arguments.write)
    return int(worse > 0)


if __name__ == "__main__":
    raise SystemExit(main())
