"""`opf contingencies`"""

from argparse import ArgumentParser, Namespace
from typing import Any

from powerflow_models.analyses.contingencies import ContingencyAnalysis, analyse_contingencies
from powerflow_models.cli import options
from powerflow_models.cli.summary import aligned, remark, section, wrapped
from powerflow_models.network.outage_rules import RULES
from powerflow_models.results.outages import OutageResults
from powerflow_models.results.secure import SecureResults

_MOST_SHOWN = 10


def add_arguments(parser: ArgumentParser) -> None:
    options.add_case(parser)
    add_outage_options(parser)
    options.add_model_choice(parser)
    parser.add_argument(
        "--no-q-limits",
        dest="q_limits",
        action="store_false",
        help="hold the voltages, and report reactive power beyond a limit",
    )
    options.add_dc_line_switch(parser)
    options.add_output_options(parser)


def add_outage_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--outages", metavar="FILE", help="a CSV of branch,generator rows from 1 (each in turn)")
    add("--only", metavar="RULES", help=f"the outages that meet all of some rules: {RULES}")
    options.add_response(parser)
    add(
        "--emergency",
        type=float,
        metavar="FACTOR",
        help="ratings after an outage, times rateA (rateC)",
    )
    options.add_pool_options(parser)


def outage_options(arguments: Namespace) -> dict[str, Any]:
    names = ("outages", "only", "response", "weights", "emergency", "workers", "scheduler")
    return {name: getattr(arguments, name) for name in names}


def run(arguments: Namespace) -> int:
    """The status is 0 whatever the outages do: a violation is an answer."""
    options.check_outputs(arguments)
    with options.pool_progress() as progress:
        analysis = analyse_contingencies(
            arguments.case,
            model=arguments.model,
            q_limits=arguments.q_limits,
            dc_lines=arguments.dc_lines,
            progress=progress,
            **outage_options(arguments),
        )
    return options.deliver(analysis, arguments, _summary)


def _summary(analysis: ContingencyAnalysis) -> list[str]:
    count = len(analysis.outages.status)
    if not count:
        return wrapped(f"{analysis.case.name}: {analysis.message}")
    studied = f"{count:,} outage{'s' * (count > 1)}"
    return [
        f"{analysis.case.name}: {verdict(analysis)}; {studied} in {analysis.seconds:.3f} s",
        *section("The base case violates these limits", analysis.violations),
        *remark(analysis._results.apart()),
        *outage_lines(analysis._results),
    ]


def verdict(found: ContingencyAnalysis | SecureResults) -> str:
    if found.secure or not found.rest_secure:
        return "secure" if found.secure else "not secure"
    return "not secure, but only against what no dispatch can survive"


def outage_lines(results: OutageResults) -> list[str]:
    """A tally, and the worst outages of each status."""
    table, ranked = results.table, results.ranked()
    curable = [at for at in ranked if table.survivable[at]]
    lines = ["", *aligned({label: f"{count:,}" for label, count in results.tally().items()})]
    for title, chosen in (
        ("Outages without a solution", [at for at in curable if not results.findings[at].solved]),
        ("The worst violations", [at for at in curable if table.severity[at] > 0]),
        (
            "Outages that no dispatch can survive",
            sorted(
                results.unsurvivable,
                key=lambda at: -table.lost_load[at],
            ),
        ),
    ):
        lines += ["", f"{title}:"] * bool(chosen)
        for at in chosen[:_MOST_SHOWN]:
            lines.append(f"  {results.title(at)}")
            lines += [f"      {part}" for part in table.message[at].split("; ")]
        if len(chosen) > _MOST_SHOWN:
            lines.append(f"  and {len(chosen) - _MOST_SHOWN:,} more, which --json lists")
    return lines + remark(results.advice())
