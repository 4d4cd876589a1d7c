"""`opf hosting`"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from powerflow_models.analyses.hosting import HostingCapacity, find_hosting_capacity
from powerflow_models.cli import options
from powerflow_models.cli.summary import section, wrapped


def add_arguments(parser: ArgumentParser) -> None:
    options.add_case(parser)
    add = parser.add_argument
    add("--buses", type=_numbers, metavar="5,7", help="the buses to study (all)")
    add("--load", action="store_true", help="the capacity for load, in place of generation")
    add("--outages", metavar="FILE", help="a CSV of branch,generator rows to withstand (none)")
    add("--only", metavar="RULES", help="or every outage that meets these, such as branches")
    add("--emergency", type=float, metavar="FACTOR", help="ratings after one, times rateA (rateC)")
    options.add_pool_options(parser)
    options.add_dc_line_switch(parser)
    options.add_output_options(parser)


def run(arguments: Namespace) -> int:
    options.check_outputs(arguments)
    names = "buses", "load", "outages", "only", "emergency", "dc_lines", "workers", "scheduler"
    chosen = {name: getattr(arguments, name) for name in names}
    with options.pool_progress() as progress:
        found = find_hosting_capacity(arguments.case, progress=progress, **chosen)
    return options.deliver(found, arguments, _summary)


def _summary(found: HostingCapacity) -> list[str]:
    buses = [f"bus {bus}: {size:,.2f} MW, to {end}" for bus, size, end in found._ranked()]
    return [
        *wrapped(f"{found.case.name}: {found.message}"),
        *section("Capacities, the least first", buses if len(buses) > 1 else []),
        *section("The base case already violates these limits", found._watched_violations()),
    ]


def _numbers(text: str) -> list[int]:
    try:
        return [int(number) for number in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"expected bus numbers, such as 5,7, not {text!r}") from None
