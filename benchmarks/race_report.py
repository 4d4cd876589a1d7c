"""The tables and plots of the race."""

import math
from collections.abc import Callable
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from benchmarks.contenders import IPOPT, OURS, PYPOWER
from benchmarks.racing import Run
from benchmarks.reporting import DOCS, hardware, markdown_table, publish_page

PARTS = ("model", "assembly", "analysis", "factorisation", "solves", "rest")
BANDS = (("Under 100", 0, 100), ("100 to 1,000", 100, 1000), ("1,000 and up", 1000, math.inf))

PAGE = """# Speed against Ipopt and PYPOWER

`python -m benchmarks.race --write` writes this page. Machine: {hardware}.

Every solver has a tolerance of 1e-6, its own process, one thread and a warm-up on case30. The
runs alternate and times are medians of 3 to 21 rounds, but a solver sits out once it has run for a
few seconds on a case, so the longest times are single runs. A solve of under a second is run twice
in each round, and the second counts. nlpipm and PYPOWER are timed from the
parsed case. Ipopt (MUMPS, exact derivatives through CasADi, a mid-range start) is timed on its
solve alone.

An answer counts if its cost is at most 1e-4 above the reference; ours must also pass an independent
audit at 1e-5 p.u. nlpipm has its default options; [the headline](headline.md) has PARDISO, and an
install without a compiler.

Every peer is tried on every case, with {limit:g} s (`--limit`) to set up and as long to solve.
The set-up is CasADi's building of the model for Ipopt, and a first solve for PYPOWER. A cell says
"out of time" where a solve passed the limit, and "not ready" where the set-up did or ran out of
memory. Ratios leave out those cases and the ones that the peer missed, so they lack the peers'
slowest runs.

{summary}

From 1,000 buses up, a least-squares fit gives {time_growth:.1f} times the time per iteration and
{memory_growth:.1f} times the memory (above that of the smallest case) for 10 times the buses.

![Performance profile](../images/performance-profile.png)
![Time against size](../images/time-against-size.png)

## Every case

Cells give seconds, then iterations in brackets. Memory is the peak of the whole process in MB,
with the reading of the case and, for Ipopt, CasADi's model. The last column splits our time, in per
cent, into model (with its building and the start), assembly, analysis, factorisation, solves and
the rest.

{cases}
"""


class Heat(NamedTuple):
    name: str
    buses: int
    entries: dict[str, Run]

    def ratio(self, contender: str) -> float | None:
        """The contender's time over ours."""
        entry = self.entries.get(contender)
        return entry.seconds / self.entries[OURS].seconds if entry and entry.solved else None

    def share(self, *parts: str) -> float:
        split = self.entries[OURS].details
        return sum(split[part] for part in parts) / sum(split.values())


def case_row(heat: Heat) -> list[str]:
    def cell(contender: str) -> str:
        entry = heat.entries[contender]
        if entry.seconds == math.inf:
            return "not ready" if entry.details else "out of time"
        return f"{entry.seconds:.3g} ({entry.iterations})" if entry.solved else "missed"

    speed_up = heat.ratio(IPOPT)
    return [
        heat.name.removeprefix("pglib_opf_"),
        *map(cell, (OURS, IPOPT, PYPOWER)),
        f"{speed_up:.1f}" if speed_up else "",
        *(f"{heat.entries[c].megabytes:.0f}".replace("nan", "") for c in (OURS, IPOPT)),
        "/".join(f"{100 * heat.share(part):.0f}" for part in PARTS),
    ]


def _summary(heats: list[Heat]) -> str:
    bands = {label: [h for h in heats if low <= h.buses < high] for label, low, high in BANDS}

    def row(
        label: str, measure: Callable[[Heat], float | None], reduce: Callable[[list[float]], float]
    ) -> list[str]:
        columns = ([v for h in band if (v := measure(h)) is not None] for band in bands.values())
        return [label, *(f"{reduce(values):.3g}" if values else "" for values in columns)]

    def in_linear_solver(heat: Heat) -> float:
        return 100 * heat.share("analysis", "factorisation", "solves")

    rows = [
        row("Cases", lambda h: 1, sum),
        row("Solved by nlpipm", lambda h: h.entries[OURS].solved, sum),
        row("Solved by Ipopt", lambda h: h.entries[IPOPT].solved, sum),
        row("Ipopt past the limit", lambda h: h.entries[IPOPT].seconds == math.inf, sum),
        row("PYPOWER past the limit", lambda h: h.entries[PYPOWER].seconds == math.inf, sum),
        row("Times faster than Ipopt, geometric mean", lambda h: h.ratio(IPOPT), geometric_mean),
        row("Times faster than Ipopt, worst case", lambda h: h.ratio(IPOPT), min),
        row(
            "Times faster than PYPOWER, geometric mean", lambda h: h.ratio(PYPOWER), geometric_mean
        ),
        row("Per cent of our time in PARDISO, geometric mean", in_linear_solver, geometric_mean),
    ]
    return markdown_table(["Buses", *bands], rows)


def _growth(heats: list[Heat], measure: Callable[[Run], float]) -> float:
    large = [heat for heat in heats if heat.buses >= 1000 and measure(heat.entries[OURS]) > 0]
    if len(large) < 2:
        return math.nan
    points = np.log10([[heat.buses, measure(heat.entries[OURS])] for heat in large])
    return float(10 ** np.polyfit(points[:, 0], points[:, 1], 1)[0])


def _draw(heats: list[Heat]) -> None:
    from benchmarks.plotting import STYLES, blank, save

    profile, on_profile = blank("Time over that of the fastest solver", "Share of its cases solved")
    scatter, on_scatter = blank("Buses", "Seconds")
    for contender, (colour, marker) in zip((OURS, IPOPT, PYPOWER), STYLES, strict=False):
        entered = [heat for heat in heats if contender in heat.entries]
        solved = [heat for heat in entered if heat.entries[contender].solved]
        seconds = np.array([heat.entries[contender].seconds for heat in solved])
        fastest = [min(e.seconds for e in heat.entries.values() if e.solved) for heat in solved]
        ratios = np.r_[1, np.sort(seconds / fastest), 200]
        shares = np.r_[np.arange(len(solved) + 1), len(solved)] / max(len(entered), 1)
        on_profile.step(ratios, shares, where="post", color=colour, label=contender)
        sizes = [heat.buses for heat in solved]
        on_scatter.loglog(sizes, seconds, marker, color=colour, ms=4, label=contender)
    on_profile.set(xscale="log", xlim=(0.95, 200), ylim=(0, 1.03))
    save(profile, DOCS / "images" / "performance-profile.png")
    save(scatter, DOCS / "images" / "time-against-size.png")


def publish(heats: list[Heat], limit: float, write: bool) -> None:
    baseline = min(heat.entries[OURS].megabytes for heat in heats)
    headings = ["Case", OURS, IPOPT, PYPOWER, "Ipopt / ours"]
    page = PAGE.format(
        hardware=hardware(),
        limit=limit,
        summary=_summary(heats),
        time_growth=_growth(heats, lambda entry: entry.seconds / entry.iterations),
        memory_growth=_growth(heats, lambda entry: entry.megabytes - baseline),
        cases=markdown_table([*headings, "Our MB", "Ipopt MB", "Split"], map(case_row, heats)),
    )
    publish_page("speed", page, write)
    if write:
        _draw(heats)
