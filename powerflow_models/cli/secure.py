"""`opf secure`"""

from argparse import ArgumentParser, Namespace

from powerflow_models.analyses.security.secure_opf import SecureSolution, solve_secure_opf
from powerflow_models.cli import options
from powerflow_models.cli.contingencies import (
    add_outage_options,
    outage_lines,
    outage_options,
    verdict,
)
from powerflow_models.cli.summary import aligned, moves, opf_summary, section, wrapped
from powerflow_models.model.formulation import OBJECTIVES
from powerflow_models.results.facts import MEASURES


def add_arguments(parser: ArgumentParser) -> None:
    options.add_case(parser)
    add_outage_options(parser)
    parser.add_argument(
        "--redispatch",
        type=float,
        metavar="SHARE",
        help="let each unit move by this share of its range after an outage, at any voltage (0)",
    )
    options.add_model_choice(parser)
    parser.add_argument(
        "--objective", choices=list(OBJECTIVES), default="cost", help="what to minimise (cost)"
    )
    options.add_bids(parser)
    options.add_dc_line_switch(parser)
    options.add_engine_options(parser)
    options.add_output_options(parser)


def run(arguments: Namespace) -> int:
    options.check_outputs(arguments)
    names = ("redispatch", "model", "objective", "bids", "dc_lines")
    chosen = {name: getattr(arguments, name) for name in names} | options.engine_options(arguments)
    chosen |= outage_options(arguments)
    with options.pool_progress() as progress:
        solution = solve_secure_opf(arguments.case, progress=progress, **chosen)
    return options.deliver(solution, arguments, _summary)


def _summary(solution: SecureSolution) -> list[str]:
    if not solution.has_dispatch:
        return [*opf_summary(solution), "", "No outage was studied."]
    measure = MEASURES[solution.minimised]
    share = solution.premium / abs(solution.plain_objective or float("inf"))
    facts = {
        solution.minimised.capitalize(): measure.shown(solution.objective),
        "Without outages": measure.shown(solution.plain_objective),
        "Premium": f"{measure.shown(solution.premium)} ({share:z.2%})",
    }
    if solution.violation:
        facts["Sum of violations"] = (
            f"{solution.violation:,.3f} MVA, from {solution.plain_violation:,.3f} without outages"
        )
    elif solution.minimised == "cost":
        lmp = solution.buses.lmp[solution.buses.in_service]
        facts["Prices"] = f"{lmp.min():,.2f} to {lmp.max():,.2f} $/MWh"
    lead = solution.message if solution.secure else solution.message.partition(" Of ")[0]
    return [
        f"{solution.case.name}: {verdict(solution)} ({solution.status.replace('_', ' ')}) after "
        f"{solution.analyses} {'analysis' if solution.analyses == 1 else 'analyses'} and "
        f"{solution.iterations} iterations, {solution.seconds:.3f} s",
        "",
        *wrapped(lead),
        "",
        *aligned(facts),
        *moves(solution),
        *(outage_lines(solution._security.outages) if solution.remaining else []),
        *([] if solution.violation else _binding(solution, measure.unit)),
    ]


def _binding(solution: SecureSolution, unit: str) -> list[str]:
    """Each outage that binds, with the dearest of its limits."""
    table, prices = solution.binding_outages, solution.outages.shadow_price
    dearest: dict[int, str] = {}
    for outage, limit in zip(table.outage.tolist(), table.description, strict=True):
        dearest.setdefault(outage, limit)
    lines = [
        f"{prices[at]:,.2f}: {solution._security.outages.title(at)}, by the {dearest[at]}"
        for at in sorted(dearest, key=lambda at: -prices[at])
    ]
    return section(f"Binding outages, in {unit} per MVA by which their limits ease", lines)
