"""`opf solve`"""

import time
from argparse import ArgumentParser, Namespace

from nlpipm import Iteration, Solver
from powerflow_models.analyses.opf import solve_built
from powerflow_models.analyses.saved_start import load_start
from powerflow_models.cli import flags, options
from powerflow_models.cli.flags import flag
from powerflow_models.cli.summary import opf_summary
from powerflow_models.cli.terminal import status_line
from powerflow_models.io import load_case
from powerflow_models.io.unit_tables import read_rates
from powerflow_models.model.formulation import build_opf


def add_arguments(parser: ArgumentParser) -> None:
    flags.add(
        parser,
        flags.CASE,
        flags.METHOD,
        *flags.ENGINE,
        *flags.FORMULATION,
        flags.BIDS,
        flags.controls,
        *flags.outputs(),
        flag("--warm-start", "FILE", "start from a solution saved as .json, .m or .mat"),
        flag("--emissions", "FILE", "a CSV of generator,rate, for the marginal emissions"),
        flags.LOG,
    )


def run(arguments: Namespace) -> int:
    options.check_outputs(arguments)
    formulation, engine = options.formulation(arguments), options.engine_options(arguments)
    with status_line(not arguments.log) as update:
        if update:
            engine["callback"] = lambda row, _: update(_progress(row))
            update(f"reading {arguments.case}")
        case = load_case(arguments.case)
        rates = (
            None if arguments.emissions is None else read_rates(arguments.emissions, len(case.gen))
        )
        with Solver(**engine, log=arguments.log) as solver:
            began = time.perf_counter()
            opf, start = build_opf(case, formulation), None
            if arguments.warm_start is not None:
                start = load_start(arguments.warm_start, opf)
            solution = solve_built(opf, solver, warm_start=start, began=began)
    if rates is not None and solution.success:
        solution.buses["marginal_emissions"] = solution.marginal_emissions(rates)
    return options.deliver(solution, arguments, opf_summary)


def _progress(row: Iteration) -> str:
    return (
        f"iteration {row.number}: objective {row.objective:.8g}, "
        f"violation {row.primal_residual:.1e}, gap {row.complementarity:.1e}"
    )
