"""`opf cases`"""

from argparse import ArgumentParser, Namespace

from powerflow_models.cli.terminal import complain, show
from powerflow_models.io.catalogue import COLLECTIONS, named_cases


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("text", nargs="?", default="", help="list only the names that contain this")


def run(arguments: Namespace) -> int:
    if names := [name for name in named_cases() if arguments.text.lower() in name.lower()]:
        show(names)
    elif arguments.text:
        complain(f"no case has {arguments.text!r} in its name")
    for collection in COLLECTIONS:
        if not collection.installed:
            complain(f"for the cases of {collection.package}, run {collection.install_command}")
    return 0
