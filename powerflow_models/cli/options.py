"""The arguments that several subcommands share, and what they turn into."""

import logging
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from nlpipm import Options
from powerflow_models.analyses.opf import TOLERANCE
from powerflow_models.cli.control_options import chosen_controls
from powerflow_models.cli.terminal import ProgressBar, complain, show, status_line
from powerflow_models.model.formulation import FLOW_LIMITS, OBJECTIVES, STARTS, Formulation
from powerflow_models.network.dc import MODELS
from powerflow_models.network.response import RESPONSES
from powerflow_models.output.formats import WRITERS, Solution, check_destination
from powerflow_models.output.json_file import to_json
from powerflow_models.results.solved_case import NoSolutionError


def add_case(parser: ArgumentParser) -> None:
    parser.add_argument(
        "case",
        metavar="CASE",
        help="a .m, .mat, .raw, .py, .nc, .xiidm, .uct or .zip file, or a name from `opf cases`",
    )


def add_dc_line_switch(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--no-dc-lines",
        dest="dc_lines",
        action="store_false",
        help="leave the DC lines out, as MATPOWER does unless asked",
    )


def add_model_choice(parser: ArgumentParser) -> None:
    parser.add_argument("--model", choices=MODELS, default="ac", help="the network's model (ac)")


def add_response(parser: ArgumentParser) -> None:
    add = parser.add_argument
    rule = "governor: units stop at their limits, and then let their voltage go (proportional)"
    add("--response", choices=RESPONSES, default="proportional", help=rule)
    add("--weights", metavar="FILE", help="who shares an imbalance, as a CSV of generator,weight")


def add_bids(parser: ArgumentParser) -> None:
    columns = "generator,schedule,up_price,down_price"
    parser.add_argument("--bids", metavar="FILE", help=f"redispatch, by a CSV of {columns}")


def add_model_options(parser: ArgumentParser) -> None:
    add_model_choice(parser)
    add = parser.add_argument
    add("--objective", choices=list(OBJECTIVES), default="cost", help="what to minimise (cost)")
    add(
        "--flow-limit",
        choices=list(FLOW_LIMITS),
        help="what rateA limits (apparent; current for a case from pandapower)",
    )
    add("--start", choices=STARTS, default="smooth", help="the first point (smooth)")
    add("--soft-limits", action="store_true", help="violate limits and shed load, at a price")
    add(
        "--soft-limit",
        type=_price,
        action="append",
        default=[],
        metavar="KIND=PRICE",
        help="soften or reprice one of flow, angle, voltage, load and generation; may be repeated",
    )
    add_dc_line_switch(parser)


def formulation(arguments: Namespace) -> Formulation:
    prices = Formulation(soft_limits=arguments.soft_limits).prices
    return Formulation(
        model=arguments.model,
        start=arguments.start,
        objective=arguments.objective,
        flow_limit=arguments.flow_limit,
        dc_lines=arguments.dc_lines,
        soft_limits={**prices, **dict(arguments.soft_limit)},
        bids=getattr(arguments, "bids", None),
        **chosen_controls(arguments),
    )


def add_engine_options(parser: ArgumentParser, *, with_method: bool = True) -> None:
    add, choices = parser.add_argument, Options.CHOICES
    if with_method:
        add("--method", choices=choices["method"], default="wmcc", help="the engine (wmcc)")
    add(
        "--backend",
        choices=choices["backend"],
        help="the linear solver (pardiso where it is installed; compiled where that pays)",
    )
    add("--tol", type=float, default=TOLERANCE, help="the tolerance of the KKT test (%(default)s)")
    add(
        "--stop", choices=choices["stop"], default="kkt", help="the KKT test, or the paper's eq. 11"
    )
    add("--threads", type=int, metavar="N", help="threads of the factorisation")
    add("--max-iterations", type=int, metavar="N", help="stop after this many iterations")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after this long")


def engine_options(arguments: Namespace) -> dict[str, Any]:
    names = ("method", "backend", "stop", "threads", "max_iterations", "time_limit")
    return {name: getattr(arguments, name) for name in names} | {"tolerance": arguments.tol}


def add_date_order(parser: ArgumentParser) -> None:
    for flag, month in (("--day-first", "February"), ("--month-first", "January")):
        parser.add_argument(
            flag,
            dest="day_first",
            action="store_const",
            const=flag == "--day-first",
            help=f"01/02/2031 is in {month}, where a time series leaves that open",
        )


def add_pool_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--workers", type=int, metavar="N", help="processes on this machine (up to one a core)")
    add("--scheduler", metavar="ADDRESS", help="use the workers of this Dask scheduler")


@contextmanager
def pool_progress() -> Iterator[ProgressBar | None]:
    """A bar for work that is spread over a pool, if there is a terminal to show it."""
    logging.disable()  # Dask logs a traceback for what is reported here in one line
    try:
        with status_line() as update:
            yield ProgressBar(update) if update else None
    finally:
        logging.disable(logging.NOTSET)


def add_output_options(parser: ArgumentParser, formats: Mapping[str, str] = WRITERS) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    parser.add_argument(
        "--out",
        action="append",
        default=[],
        metavar="FILE",
        help=f"write the result as {', '.join(formats)}; may be repeated",
    )


def check_outputs(arguments: Namespace, formats: Mapping[str, str] = WRITERS) -> None:
    for path in arguments.out:
        check_destination(path, formats)


def deliver(solution: Solution, arguments: Namespace, summary: Callable[[Any], list[str]]) -> int:
    """Write the files first, as the reader of standard output may leave early."""
    for path in arguments.out:
        try:
            solution.save(path)
        except NoSolutionError as error:
            complain(f"{path} was not written: {error}")
    if arguments.json:
        print(to_json(solution))
    else:
        show(summary(solution))
    return 0 if solution.success else 1


def _price(text: str) -> tuple[str, float]:
    kind, _, price = text.partition("=")
    try:
        return kind, float(price)
    except ValueError:
        raise ArgumentTypeError(f"expected KIND=PRICE, such as flow=500, not {text!r}") from None
