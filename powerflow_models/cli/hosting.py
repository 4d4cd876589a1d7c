"""`opf hosting`"""

from argparse import ArgumentParser, Namespace

from powerflow_models.analyses.hosting import HostingCapacity, find_hosting_capacity
from powerflow_models.cli import flags, options
from powerflow_models.cli.flags import flag, switch
from powerflow_models.cli.summary import section, wrapped


def add_arguments(parser: ArgumentParser) -> None:
    numbers = flags.parsed_by(lambda text: [*map(int, text.split(","))], "bus numbers, such as 5,7")
    flags.add(
        parser,
        flags.CASE,
        flag("--buses", "5,7", "the buses to study (all)", type=numbers),
        switch("--load", "the capacity for load, in place of generation"),
        flag("--outages", "FILE", "a CSV of branch,generator rows to withstand (none)"),
        flag("--only", "RULES", "or every outage that meets these, such as branches"),
        flag("--emergency", "FACTOR", "ratings after one, times rateA (rateC)", type=float),
        *flags.POOL,
        flags.NO_DC_LINES,
        *flags.outputs(),
    )


def run(arguments: Namespace) -> int:
    return options.answer(find_hosting_capacity, arguments, _summary)


def _summary(found: HostingCapacity) -> list[str]:
    buses = [f"bus {bus}: {size:,.2f} MW, to {end}" for bus, size, end in found._ranked()]
    return [
        *wrapped(f"{found.case.name}: {found.message}"),
        *section("Capacities, the least first", buses if len(buses) > 1 else []),
        *section("The base case already violates these limits", found._watched_violations()),
    ]
