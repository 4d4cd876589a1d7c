"""The report of one solution: what it says, and in what order."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from powerflow_models.network.relaxations import LIMITS, Relaxation
from powerflow_models.output.report import markup
from powerflow_models.output.report.convergence import history_charts
from powerflow_models.output.report.markup import Html, card, chart, heading, table, write_page
from powerflow_models.output.report.network_chart import Colouring, network_figure
from powerflow_models.output.report.operating_charts import dispatch_figure, voltage_figure
from powerflow_models.results.base import Results
from powerflow_models.results.binding import BindingLimit, binding_groups
from powerflow_models.results.facts import MEASURES, capitalised, facts_of, span
from powerflow_models.results.opf import OpfResults
from powerflow_models.results.power_flow import PowerFlowResults

Tile = tuple[str, str, str]

_TITLES = {"flow": "Branch flow", "angle": "Angle difference", "Voltages": "Voltage"}
_TITLES |= {"Prices": "Price", "Marginal losses": "Marginal loss"}
"""Where the page's words differ from the terminal's."""
_FIND_BUS = Html(
    '<form id="find-bus"><input name="bus" type="number" required placeholder="Find a bus"'
    ' aria-label="Find a bus by its number"></form>'
)


def write(solution: Results, path: Path) -> None:
    assert isinstance(solution, OpfResults | PowerFlowResults)
    parts = _opf(solution) if isinstance(solution, OpfResults) else _power_flow(solution)
    write_page(path, f"{solution.case.name}: {_status(solution)}", parts)


def _opf(solution: OpfResults) -> Iterator[Html]:
    """The point at which a solve gave up means nothing, so only its convergence is shown."""
    kind = f"{solution.model.upper()} optimal power flow"
    name, diagnosis = solution.case.name, solution.diagnosis
    engine = f"{solution.method} on {solution.backend}"
    effort = "Iterations", str(solution.iterations), f"{solution.seconds:.3f} s, {engine}"
    if diagnosis:
        verdict = "Infeasible (proven)" if diagnosis.proven else "Locally infeasible"
        doubt = "" if diagnosis.proven else " This is a local result, not a proof."
        yield heading(kind, name, verdict, "bad", f"{capitalised(diagnosis.cause)}.{doubt}")
        if changes := diagnosis.relaxations:
            note = "Together, these changes make the case solvable."
            yield markup.changes_card("Diagnosis", note, changes)
        yield _tiles(solution, effort, "Load")
        if changes:
            note = "This is the point of least violation, not a solution. "
            yield from operating_point(solution, by_voltage(solution), changes, note)
    elif solution.success:
        tone = "good" if solution.status == "optimal" and not solution.violations else "warning"
        yield heading(kind, name, _status(solution), tone, solution.message)
        yield from _optimum(solution, effort)
    else:
        yield heading(kind, name, _status(solution), "bad", solution.message)
        yield _tiles(solution, effort, "Load")
    if history := solution.history:
        note = "Every iteration, with those of any restart or diagnosis."
        yield card("Convergence", note, markup.side_by_side(*history_charts(history)))


def _optimum(solution: OpfResults, effort: Tile) -> Iterator[Html]:
    measure = MEASURES[solution.minimised]
    prices = Colouring(_TITLES[measure.price_label], measure.price_unit, solution.buses.lmp)
    yield _tiles(solution, effort, measure.label, "Load", "Losses", measure.price_label)
    if solution.violations:
        note = "This dispatch holds only with these changes."
        yield markup.changes_card("Soft limits", note, solution.violations)
    yield from moves_card(solution)
    yield from operating_point(solution, prices, solution.violations)
    yield _binding(solution, measure.unit)


def moves_card(solution: OpfResults) -> Iterator[Html]:
    moves = solution._moves()
    if rows := [[capitalised(unit), f"{mw:+,.2f}", f"{cost:z,.2f}"] for unit, mw, cost in moves]:
        note = "Each move from the schedule, and what the operator pays for it."
        yield card("Redispatch", note, table(["Generator", "MW", "$/h"], rows))


def _power_flow(solution: PowerFlowResults) -> Iterator[Html]:
    tone = "warning" if solution.violations else "good"
    verdict, tone = ("Converged", tone) if solution.success else (_status(solution), "bad")
    kind = f"{solution.model.upper()} power flow"
    yield heading(kind, solution.case.name, verdict, tone, solution.message)
    effort = "Iterations", str(solution.iterations), f"{solution.seconds:.3f} s"
    if solution.success:
        yield _tiles(solution, effort, "Load", "Losses", "Voltages")
        if violated := solution.violations:
            yield markup.changes_card("Limits violated", "The furthest first.", violated, "Limit")
        yield from operating_point(solution, by_voltage(solution))
    else:
        yield _tiles(solution, effort, "Load")
    if len(solution.islands) > 1:
        rows = [[capitalised(str(each)), f"{each.generation:,.1f} MW"] for each in solution.islands]
        yield card("Islands", "No AC branch joins these.", table(["Island", "Generation"], rows))


def operating_point(
    solution: Results, colouring: Colouring, changes: Sequence[Relaxation] = (), note: str = ""
) -> Iterator[Html]:
    yield card(
        "Network",
        f"{note}{solution.buses.in_service.sum():,} buses by {colouring.title.lower()}, and "
        "branches by loading. Squares have generators. The layout is not geographic.",
        _FIND_BUS,
        chart("network", network_figure(solution, colouring, changes)),
    )
    voltages, units = span(solution, solution.buses.vm, 3, "p.u.").figure, solution.generators
    output = f"{units.pg.sum():,.1f} MW and {units.qg.sum():,.1f} MVAr in all."
    yield markup.side_by_side(
        card("Voltage profile", f"{voltages} p.u.", chart("voltages", voltage_figure(solution))),
        card("Dispatch", output, chart("dispatch", dispatch_figure(solution))),
    )


def _binding(solution: OpfResults, unit: str) -> Html:
    tables = []
    for name, group in binding_groups(solution).items():
        title, per = _TITLES.get(name, name.capitalize()), group[0].unit.removesuffix("s")
        rows = [
            [_limit(solution, limit), markup.bar(limit.price, group[0].price)] for limit in group
        ]
        tables.append(table([f"{title} ({len(group):,})", f"{unit} per {per}"], rows))
    note = "Ranked by shadow price: how far the objective falls as a limit eases by one unit."
    return card(
        "Binding limits", note if tables else "No limit binds.", markup.side_by_side(*tables)
    )


def _limit(solution: Results, limit: BindingLimit) -> str:
    tables = {"bus": solution.buses, "gen": solution.generators, "branch": solution.branches}
    names = tables[LIMITS[limit.kind][0]].get("name")
    name = "" if names is None else names[limit.row]
    return f"{limit.description}, {name}" if name else limit.description


def _tiles(solution: Results, effort: Tile, *labels: str) -> Html:
    """Those of the facts that this model has. Without a solution, the size stands for the rest."""
    facts = facts_of(solution)
    shown = [(_TITLES.get(label, label), *facts[label][:2]) for label in labels if label in facts]
    if not solution.success:
        branches, units = solution.branches.in_service.sum(), solution.generators.in_service.sum()
        others = f"branches: {branches:,}, generators: {units:,}"
        shown.insert(0, ("Buses in service", f"{solution.buses.in_service.sum():,}", others))
    return markup.tiles([*shown, effort])


def by_voltage(solution: Results) -> Colouring:
    return Colouring("Voltage", "p.u.", solution.buses.vm)


def _status(solution: Results) -> str:
    return capitalised(solution.status.replace("_", " "))
