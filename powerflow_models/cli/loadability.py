"""`opf loadability`"""

from argparse import ArgumentParser, Namespace

from powerflow_models.analyses.loadability import Loadability, find_loadability
from powerflow_models.cli import options
from powerflow_models.cli.summary import section, wrapped


def add_arguments(parser: ArgumentParser) -> None:
    options.add_case(parser)
    add = parser.add_argument
    add("--area", type=int, metavar="N", help="scale only the loads and units of this area")
    add("--q-limits", action="store_true", help="keep the units within their reactive limits")
    options.add_dc_line_switch(parser)
    options.add_output_options(parser)


def run(arguments: Namespace) -> int:
    options.check_outputs(arguments)
    chosen = {name: getattr(arguments, name) for name in ("area", "q_limits", "dc_lines")}
    return options.deliver(find_loadability(arguments.case, **chosen), arguments, _summary)


def _summary(found: Loadability) -> list[str]:
    buses = [
        f"bus {row['bus']}: from {row['vm_start']:.3f} to {row['vm']:.3f} p.u."
        for row in found.weakest_buses.records()
    ]
    title = "The buses whose voltage falls fastest at the nose"
    return [*wrapped(f"{found.case.name}: {found.message}"), *section(title, buses)]
