"""Regenerates the paper's Tables 3 and 4 and Figures 1 and 2: `python -m benchmarks.paper`.

The exit status is 1 if a solve fails or its cost differs from MATPOWER's.
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import powerflow_models as pm
from benchmarks.corrector_weights import WeightCurve, weight_curves
from benchmarks.matpower_cases import AGREEMENT
from benchmarks.paper_figures import draw_step_lengths, draw_weight_curve
from benchmarks.references import reference_objectives
from benchmarks.reporting import hardware, markdown_table
from nlpipm import Iteration
from nlpipm.options import METHODS
from powerflow_models.analyses.engine_comparison import compare_engines
from powerflow_models.io.atomic import atomic_write
from powerflow_models.model.formulation import Formulation
from powerflow_models.results.comparison import Comparison

PRINTED = {  # the paper's Table 3: iterations and seconds of PD, PC, MCC and WMCC
    "case14": ((12, 0.028), (6, 0.016), (6, 0.017), (6, 0.018)),
    "case118": ((14, 0.099), (9, 0.068), (9, 0.071), (8, 0.068)),
    "case300": ((16, 0.220), (10, 0.146), (9, 0.140), (9, 0.145)),
    "case2383wp": ((29, 3.034), (18, 1.932), (15, 1.779), (13, 1.663)),
    "case3120sp": ((29, 4.573), (19, 2.680), (16, 2.379), (12, 2.012)),
}
PRINTED_TOTALS = ((100, 7.956), (62, 4.841), (55, 4.386), (48, 3.906))
TABLE_4_CASE, FIGURE_CASE = "case2383wp", "case3120sp"
PAPER_START, DEFAULT_START = "powerflow", Formulation().start
SETTINGS: dict[str, Any] = {"stop": "paper", "threads": 1}
FIGURE_1, FIGURE_2 = "images/paper-figure-1.png", "images/paper-figure-2.png"

Results = dict[str, Comparison]
"""By case, from one start."""

PAGE = """\
# The paper's results, regenerated

`python -m benchmarks.paper` writes this page and its figures; it needs the `bench` extra.
The paper is Vargas Contreras, Gómez-Quiles and Gómez-Expósito, *Efficient Implementation of the
OPF Problem by Interior-Point Methods*.

Every solve stops by the paper's eq. 11 (`--stop paper`) and uses one thread. A time runs from the
parsed case to the solution, with model building and the start included.
{conditions}

Machine: {hardware}.

## Table 3: iterations and seconds

The paper's times are of MATLAB R2011a on a 2.8 GHz Core i7, so only the iterations compare.

### From the power flow, as in the paper

{from_power_flow}

### From the default start

{from_default}

### Costs

The largest relative difference from MATPOWER's cost among the four engines.
{verdict}

{costs}

## Table 4: step lengths of MCC on {table_4_case}

Primal / dual, from the power flow. The first corrector is Mehrotra's, and the numbered ones are
the centrality correctors that were accepted.

{table_4}

## Figure 1: step lengths on {figure_case}

From the power flow. The legend gives each engine's iterations.

![The step length of each engine by iteration]({figure_1})

## Figure 2: the weight of a WMCC corrector on {figure_case}

{curve}

![Primal and dual step length against the corrector's weight]({figure_2})
"""


def table_3(results: Results) -> str:
    ours = np.array([[(run.iterations, run.seconds) for run in results[n].runs] for n in PRINTED])
    theirs = np.array([*PRINTED.values(), PRINTED_TOTALS])
    rows = []
    for name, measured, printed in zip(
        [*PRINTED, "**Total**"], np.vstack([ours, [ours.sum(axis=0)]]), theirs, strict=True
    ):
        row = [name]
        for (count, seconds), (their_count, their_seconds) in zip(measured, printed, strict=True):
            row += [f"**{count:.0f}** / {seconds:.3f}", f"{their_count:.0f} / {their_seconds:.3f}"]
        rows.append(row)
    headings = [heading for method in METHODS for heading in (method.upper(), "paper")]
    return markdown_table(["Case", *headings], rows)


def cost_error(comparison: Comparison, reference: float) -> float:
    if not comparison.success:
        return math.inf
    return max(abs(run.objective / reference - 1) for run in comparison.runs)


def table_4(history: Sequence[Iteration]) -> str:
    most = max(1, *(len(row.corrections) for row in history))
    rows = []
    for row in history:
        steps = [row.predictor_steps, *((c.primal_step, c.dual_step) for c in row.corrections)]
        cells = [f"{primal:.3f} / {dual:.3f}" for primal, dual in steps]
        rows.append([row.number, *cells, *[""] * (most - len(row.corrections))])
    return markdown_table(["Iteration", "Predictor", "Mehrotra", *map(str, range(1, most))], rows)


def describe(curve: WeightCurve, count: int) -> str:
    which = f"centrality corrector {curve.corrector}" if curve.corrector else "Mehrotra's corrector"
    chosen = curve.chosen
    rows = [
        [name, *(f"{value:.3f}" for value in (steps[0], steps[-1], weight, reached))]
        for name, steps, weight, reached in (
            ("Primal", curve.steps[0], chosen.primal_weight, chosen.primal_step),
            ("Dual", curve.steps[1], chosen.dual_weight, chosen.dual_step),
        )
    ]
    return (
        f"Iteration {curve.iteration} from the power flow, {which}. Of the solve's {count} "
        "correctors, this is the one\nwhere weighting gains most on both steps.\n\n"
    ) + markdown_table(["Step", "Before", "At weight 1", "Chosen weight", "At that weight"], rows)


def regenerate(docs: Path, repeats: int) -> bool:
    """Returns whether every solve reached MATPOWER's cost."""
    cases, references = {name: pm.load_case(name) for name in PRINTED}, reference_objectives()
    paper, default = (
        {name: compare_engines(cases[name], repeats, start=start, **SETTINGS) for name in cases}
        for start in (PAPER_START, DEFAULT_START)
    )
    errors = {
        name: [cost_error(results[name], references[name]) for results in (paper, default)]
        for name in cases
    }
    costs = [
        [name, f"{references[name]:,.2f}", *(f"{e:.1e}" if e < math.inf else "failed" for e in row)]
        for name, row in errors.items()
    ]
    agree = max(map(max, errors.values())) <= AGREEMENT
    curves = weight_curves(cases[FIGURE_CASE], start=PAPER_START, **SETTINGS)
    curve = max(curves, key=lambda curve: curve.gain)
    page = PAGE.format(
        conditions=paper[FIGURE_CASE].conditions,
        hardware=hardware(),
        from_power_flow=table_3(paper),
        from_default=table_3(default),
        verdict=f"{'All' if agree else '**Not all**'} are within {AGREEMENT:.0e}.",
        costs=markdown_table(["Case", "MATPOWER ($/h)", "Power flow", "Default start"], costs),
        table_4_case=TABLE_4_CASE,
        table_4=table_4(paper[TABLE_4_CASE].runs[METHODS.index("mcc")].history),
        figure_case=FIGURE_CASE,
        figure_1=FIGURE_1,
        figure_2=FIGURE_2,
        curve=describe(curve, len(curves)),
    )
    (docs / "images").mkdir(parents=True, exist_ok=True)
    draw_step_lengths(paper[FIGURE_CASE], docs / FIGURE_1)
    draw_weight_curve(curve, docs / FIGURE_2)
    with atomic_write(docs / "paper-results.md") as file:
        file.write(page.encode())
    print(page)
    return agree


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--repeat", type=int, default=3, metavar="N", help="time the best of N solves (3)")
    add("--docs", type=Path, default=Path(__file__).parents[1] / "docs", help="where to write")
    arguments = parser.parse_args()
    if arguments.repeat < 1:
        parser.error("--repeat must be at least 1")
    try:
        return 0 if regenerate(arguments.docs, arguments.repeat) else 1
    except (pm.CaseError, OSError) as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    raise SystemExit(main())
