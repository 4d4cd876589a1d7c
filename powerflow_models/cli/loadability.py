"""`opf loadability`"""

from argparse import ArgumentParser, Namespace

from powerflow_models.analyses.loadability import Loadability, find_loadability
from powerflow_models.cli import flags, options
from powerflow_models.cli.flags import flag
from powerflow_models.cli.summary import section, wrapped


def add_arguments(parser: ArgumentParser) -> None:
    area = flag("--area", "N", "scale only the loads and units of this area", type=int)
    flags.add(parser, flags.CASE, area, flags.Q_LIMITS, flags.NO_DC_LINES, *flags.outputs())


def run(arguments: Namespace) -> int:
    return options.answer(find_loadability, arguments, _summary)


def _summary(found: Loadability) -> list[str]:
    buses = [
        f"bus {row['bus']}: from {row['vm_start']:.3f} to {row['vm']:.3f} p.u."
        for row in found.weakest_buses.records()
    ]
    title = "The buses whose voltage falls fastest at the nose"
    return [*wrapped(f"{found.case.name}: {found.message}"), *section(title, buses)]
