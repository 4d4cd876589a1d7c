"""From a command's arguments to the library's keywords, and from its answer to the output."""

import logging
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from powerflow_models.cli.terminal import ProgressBar, complain, show, status_line
from powerflow_models.model.formulation import Formulation
from powerflow_models.output.formats import WRITERS, Solution, check_destination
from powerflow_models.output.json_file import to_json
from powerflow_models.results.solved_case import NoSolutionError

Summary = Callable[[Any], list[str]]

_ENGINE = ("method", "backend", "stop", "threads", "max_iterations", "time_limit", "tolerance")
_COMMANDS_OWN = ("command", "version", "run", "json", "out")


def picked(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of the names that this command has."""
    return {name: getattr(arguments, name) for name in names if name in arguments}


def engine_options(arguments: Namespace) -> dict[str, Any]:
    return picked(arguments, *_ENGINE)


def formulation(arguments: Namespace) -> Formulation:
    prices = {**Formulation(soft_limits=arguments.soft_limits).prices, **dict(arguments.soft_limit)}
    given = picked(arguments, *(field.name for field in fields(Formulation)))
    given["soft_limits"] = prices
    return Formulation(**given)


def solve_options(arguments: Namespace) -> dict[str, Any]:
    return engine_options(arguments) | vars(formulation(arguments))


def answer(analyse: Callable[..., Solution], arguments: Namespace, summary: Summary) -> int:
    """Run an analysis that takes every argument of its command as a keyword."""
    check_outputs(arguments)
    keywords = {name: v for name, v in vars(arguments).items() if name not in _COMMANDS_OWN}
    if "workers" not in keywords:
        return deliver(analyse(**keywords), arguments, summary)
    with pool_progress() as progress:
        solution = analyse(**keywords, progress=progress)
    return deliver(solution, arguments, summary)


@contextmanager
def pool_progress() -> Iterator[ProgressBar | None]:
    """A bar for work that is spread over a pool, if there is a terminal to show it."""
    logging.disable()  # Dask logs a traceback for what is reported here in one line
    try:
        with status_line() as update:
            yield ProgressBar(update) if update else None
    finally:
        logging.disable(logging.NOTSET)


def check_outputs(arguments: Namespace, formats: Mapping[str, str] = WRITERS) -> None:
    for path in arguments.out:
        check_destination(path, formats)


def deliver(solution: Solution, arguments: Namespace, summary: Summary) -> int:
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
