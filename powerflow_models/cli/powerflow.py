"""`opf powerflow`"""

from argparse import ArgumentParser, Namespace

from powerflow_models.analyses.power_flow import solve_power_flow
from powerflow_models.cli import options
from powerflow_models.cli.summary import power_flow_summary
from powerflow_models.flow_solvers.newton_raphson import MAX_ITERATIONS, TOLERANCE


def add_arguments(parser: ArgumentParser) -> None:
    options.add_case(parser)
    add = parser.add_argument
    options.add_model_choice(parser)
    add("--q-limits", action="store_true", help="keep the units within their reactive limits")
    add(
        "--distributed-slack",
        action="store_true",
        help="share the imbalance among the units, in proportion to Pmax - Pmin",
    )
    options.add_response(parser)
    add("--tol", type=float, default=TOLERANCE, help="the largest mismatch in p.u. (%(default)s)")
    add("--max-iterations", type=int, default=MAX_ITERATIONS, metavar="N", help="(%(default)s)")
    options.add_dc_line_switch(parser)
    options.add_output_options(parser)


def run(arguments: Namespace) -> int:
    options.check_outputs(arguments)
    solution = solve_power_flow(
        arguments.case,
        model=arguments.model,
        q_limits=arguments.q_limits or None,
        response=arguments.response,
        weights=arguments.weights,
        distributed_slack=arguments.distributed_slack,
        tolerance=arguments.tol,
        max_iterations=arguments.max_iterations,
        dc_lines=arguments.dc_lines,
    )
    return options.deliver(solution, arguments, power_flow_summary)
