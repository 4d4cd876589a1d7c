"""The report of a schedule."""

from collections.abc import Iterator
from pathlib import Path

from powerflow_models.output.report import markup
from powerflow_models.output.report import schedule_charts as charts
from powerflow_models.output.report.markup import Html, card, chart, heading, table, write_page
from powerflow_models.results.facts import capitalised
from powerflow_models.results.period_outages import PeriodOutages
from powerflow_models.results.schedule import ScheduleResults


def write(solution: ScheduleResults, path: Path) -> None:
    verdict = capitalised(solution.status.replace("_", " "))
    write_page(path, f"{solution.name}: {verdict}", _parts(solution, verdict))


def _parts(solution: ScheduleResults, verdict: str) -> Iterator[Html]:
    is_clean = solution.status == "optimal" and not solution.violations
    tone = "good" if is_clean else "warning" if solution.success else "bad"
    yield heading(f"{solution.model} schedule", solution.name, verdict, tone, solution.headline)
    if changes := solution.diagnosis.relaxations if solution.diagnosis else ():
        yield markup.changes_card("Diagnosis", "Together, these changes allow a schedule.", changes)
    yield markup.tiles(_facts(solution))
    if solution.violations:
        note = "This schedule holds only with these changes."
        yield markup.changes_card("Soft limits", note, solution.violations)
    if not solution.success and not changes:  # the point at which a solve gave up means nothing
        return
    time = charts.Timeline(solution)
    note = "" if solution.success else "This is the point of least violation, not a solution. "
    note += f"Each step is the mean of {time.together} periods. " * (time.together > 1)
    about = f"{note}The profile gives {solution.profile}."
    yield card("Dispatch", about, chart("dispatch", charts.dispatch_figure(solution, time)))
    cards, units = [], solution.equipment["storage"]
    if (capacity := units.capacity @ units.in_service) > 0:
        figure = chart("stored", charts.energy_figure(solution, time))
        cards.append(card("State of charge", f"{note}{capacity:,.6g} MWh in all.", figure))
    if solution.success:
        figure = chart("prices", charts.price_figure(solution, time))
        cards.append(card("Prices", f"{note}The band spans all the buses.", figure))
    yield markup.side_by_side(*cards)
    if solution.contingencies:
        yield _outages(solution.contingencies, time)
    if solution.success:
        yield card("Periods", "Powers in MW, and energy at the period's end.", _periods(solution))


def _facts(solution: ScheduleResults) -> Iterator[tuple[str, str, str]]:
    totals, labels = solution.totals, solution.labels
    if solution.success:
        penalties = ", with penalties" if solution.violations else ""
        yield "Cost", f"${solution.objective:,.2f}", f"over {totals.hours.sum():,g} h{penalties}"
    yield "Periods", f"{len(labels):,}", f"{labels[0]} to {labels[-1]}"
    yield "Load", f"{totals.load @ totals.hours:,.0f} MWh", f"peak {totals.load.max():,.1f} MW"
    if solution.success and len(solution.equipment["storage"].bus):
        given, taken = totals.discharge @ totals.hours, totals.charge @ totals.hours
        yield "Discharged", f"{given:,.1f} MWh", f"of {taken:,.1f} MWh charged"
    if found := solution.contingencies:
        yield "Secure periods", f"{found.periods.secure.sum():,}", "against every outage"
    windows = f" in {solution.windows:,} windows" * (solution.windows > 1)
    engine = f"{solution.method} on {solution.backend}{windows}"
    yield "Iterations", f"{solution.iterations:,}", engine


def _outages(found: PeriodOutages, time: charts.Timeline) -> Html:
    figure, count = charts.outage_figure(found, time)
    if not count:
        return card("Outages", f"{found.message} No outage adds a violation in any period.")
    note = (
        f"{found.message} For the {count} worst of {len(found.headings):,} outages, the largest "
        "excess as a share of the rating or range. Blue adds none; black has no solution, or cuts "
        "off load."
    )
    note += f" Each cell is the worst of {time.together} periods." * (time.together > 1)
    height = f"height: {max(18 * count + 90, 200)}px"  # so that every row has room for its label
    return card("Outages by period", note, chart("outages", figure, style=height))


def _periods(solution: ScheduleResults) -> Html:
    columns = {"Hours": "hours", "Cost ($)": "cost", "Load": "load", "Generation": "generation"}
    columns["Losses"] = "losses"
    if len(solution.equipment["storage"].bus):
        columns |= {"Charge": "charge", "Discharge": "discharge", "Stored (MWh)": "stored_energy"}
    rows = [
        [label, *(f"{solution.totals[name][at]:z,.2f}" for name in columns.values())]
        for at, label in enumerate(solution.labels)
    ]
    return table(["Period", *columns], rows)
