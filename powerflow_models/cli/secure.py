"""`opf secure`"""

from argparse import ArgumentParser, Namespace

from powerflow_models.analyses.security.secure_opf import SecureSolution, solve_secure_opf
from powerflow_models.cli import flags, options, summary
from powerflow_models.cli.flags import flag
from powerflow_models.results.facts import MEASURES


def add_arguments(parser: ArgumentParser) -> None:
    moving = "let each unit move by this share of its range after an outage, at any voltage (0)"
    flags.add(
        parser,
        flags.CASE,
        *flags.OUTAGES,
        flag("--redispatch", "SHARE", moving, type=float),
        flags.MODEL,
        flags.OBJECTIVE,
        flags.BIDS,
        flags.NO_DC_LINES,
        flags.METHOD,
        *flags.ENGINE,
        *flags.outputs(),
    )


def run(arguments: Namespace) -> int:
    return options.answer(solve_secure_opf, arguments, _summary)


def _summary(solution: SecureSolution) -> list[str]:
    if not solution.has_dispatch:
        return [*summary.opf_summary(solution), "", "No outage was studied."]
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
    analyses = f"{solution.analyses} {'analysis' if solution.analyses == 1 else 'analyses'}"
    return [
        f"{solution.case.name}: {summary.security(solution)} ({solution.status.replace('_', ' ')}) "
        f"after {analyses} and {solution.iterations} iterations, {solution.seconds:.3f} s",
        "",
        *summary.wrapped(lead),
        "",
        *summary.aligned(facts),
        *summary.moves(solution),
        *(summary.outage_lines(solution._security.outages) if solution.remaining else []),
        *([] if solution.violation else _binding(solution, measure.unit)),
    ]


def _binding(solution: SecureSolution, unit: str) -> list[str]:
    """Each outage that binds, with the dearest of its limits."""
    lines = [
        f"{price:,.2f}: {outage}, by the {limits[0]['description']}"
        for outage, price, limits in solution._binding()
    ]
    return summary.section(f"Binding outages, in {unit} per MVA by which their limits ease", lines)
