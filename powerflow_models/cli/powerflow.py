"""`opf powerflow`"""

from argparse import ArgumentParser, Namespace

from powerflow_models.analyses.power_flow import solve_power_flow
from powerflow_models.cli import flags, options
from powerflow_models.cli.flags import flag, switch
from powerflow_models.cli.summary import power_flow_summary
from powerflow_models.flow_solvers.newton_raphson import MAX_ITERATIONS, TOLERANCE


def add_arguments(parser: ArgumentParser) -> None:
    sharing = "share the imbalance among the units, in proportion to Pmax - Pmin"
    flags.add(
        parser,
        flags.CASE,
        flags.MODEL,
        flags.Q_LIMITS,
        switch("--distributed-slack", sharing),
        *flags.RESPONSE,
        flags.tolerance(TOLERANCE, "the largest mismatch in p.u."),
        flag("--max-iterations", "N", "(%(default)s)", type=int, default=MAX_ITERATIONS),
        flags.NO_DC_LINES,
        *flags.outputs(),
    )


def run(arguments: Namespace) -> int:
    arguments.q_limits = arguments.q_limits or None  # by default, the response or the case decides
    return options.answer(solve_power_flow, arguments, power_flow_summary)
