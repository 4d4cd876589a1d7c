"""The `opf` command. A subcommand is a module with `add_arguments(parser)` and `run(arguments)`."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from powerflow_models.cli.terminal import complain, prepare_streams
from powerflow_models.errors import CaseWarning

COMMANDS = {
    "solve": "solve the optimal power flow of a case",
    "powerflow": "run a Newton power flow of a case as it is dispatched",
    "schedule": "dispatch a series of periods together, with storage and ramp limits",
    "contingencies": "run the power flow after each outage, at the case's own dispatch",
    "secure": "find the cheapest dispatch that survives each outage",
    "hosting": "find how much generation or load each bus can take",
    "loadability": "find how far the load can grow before the voltage collapses",
    "batch": "solve many cases, a CSV of scenarios, or every single outage",
    "compare": "solve a case with each of the four engines",
    "check": "validate and summarise a case without solving it",
    "cases": "list the named cases that are installed",
}

_BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141  # the last two as shells report signals


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 for a solution, 1 for none, and 2 for bad input or usage."""
    try:
        prepare_streams()
        status = _run(sys.argv[1:] if argv is None else list(argv))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        complain("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _CLOSED_PIPE
    except OSError as error:
        complain(f"{error.filename or 'cannot write the output'}: {error.strerror or error}")
        if not error.filename:
            _discard_output()
        return _BAD_INPUT
    except ValueError as error:
        complain(str(error))
        return _BAD_INPUT
    except MemoryError:
        complain("out of memory")
        return 1


def _run(argv: list[str]) -> int:
    parser = _Parser(
        prog="opf", description="AC optimal power flow for MATPOWER cases.", allow_abbrev=False
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name in argv:  # only the one that runs is imported
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    try:
        arguments = parser.parse_args(argv)
    except SystemExit:  # after --help
        return 0
    if arguments.version:
        from importlib.metadata import version

        print(f"opf {version('nlpipm')}")
        return 0
    if not arguments.command:
        parser.error(f"give a command: {', '.join(COMMANDS)}")
    from powerflow_models.io.atomic import keeping_originals

    with keeping_originals(), warnings.catch_warnings():
        _show_each_warning_once()
        return arguments.run(arguments)


def _show_each_warning_once() -> None:
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            complain(f"warning: {message}")

    warnings.simplefilter("always", CaseWarning)
    warnings.showwarning = show


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see `{self.prog} --help`)")


def _discard_output() -> None:
    """Python flushes standard output as it exits, which would fail once more."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
