"""`opf contingencies`"""

from argparse import ArgumentParser, Namespace

from powerflow_models.analyses.contingencies import ContingencyAnalysis, analyse_contingencies
from powerflow_models.cli import flags, options
from powerflow_models.cli.flags import switch
from powerflow_models.cli.summary import outage_lines, remark, section, security, wrapped


def add_arguments(parser: ArgumentParser) -> None:
    held = switch("--no-q-limits", "hold the voltages, and report reactive power beyond a limit")
    flags.add(
        parser, flags.CASE, *flags.OUTAGES, flags.MODEL, held, flags.NO_DC_LINES, *flags.outputs()
    )


def run(arguments: Namespace) -> int:
    """The status is 0 whatever the outages do: a violation is an answer."""
    return options.answer(analyse_contingencies, arguments, _summary)


def _summary(analysis: ContingencyAnalysis) -> list[str]:
    count = len(analysis.outages.status)
    if not count:
        return wrapped(f"{analysis.case.name}: {analysis.message}")
    studied = f"{count:,} outage{'s' * (count > 1)}"
    return [
        f"{analysis.case.name}: {security(analysis)}; {studied} in {analysis.seconds:.3f} s",
        *section("The base case violates these limits", analysis.violations),
        *remark(analysis._results.apart()),
        *outage_lines(analysis._results),
    ]
