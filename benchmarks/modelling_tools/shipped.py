"""Run the examples and tests that Pyomo ships, and give each of their solves to both solvers."""

import io
import logging
import math
import re
import runpy
import unittest
import warnings
from collections.abc import Callable
from contextlib import chdir, redirect_stderr, redirect_stdout
from importlib import import_module
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

import nlpipm.pyomo  # noqa: F401

MOST_SOLVES = 3
"""Of one source: most go on to solve the same model with other data."""
SOURCES = """
contrib.mpc.examples.cstr.run_mpc
contrib.mpc.examples.cstr.run_openloop
contrib.parmest.examples.reactor_design.reactor_design
contrib.parmest.examples.reactor_design.datarec_example
contrib.parmest.examples.rooney_biegler.parameter_estimation_example
contrib.parmest.examples.reaction_kinetics.simple_reaction_parmest_example
contrib.sensitivity_toolbox.examples.feedbackController
contrib.sensitivity_toolbox.examples.HIV_Transmission:hiv
contrib.sensitivity_toolbox.examples.parameter:create_model
contrib.sensitivity_toolbox.examples.rangeInequality:create_model
contrib.pynumero.examples.feasibility:create_basic_model
contrib.pynumero.examples.nlp_interface:create_model
contrib.pynumero.examples.callback.reactor_design:model
contrib.trustregion.tests.test_interface
contrib.multistart.tests.test_multi
contrib.cspline_external.test.test_parameter_calculation
contrib.incidence_analysis.tests.test_scc_solver
contrib.benders.examples.grothey_ex:create_root
dae.tests.test_initialization
core.tests.unit.test_kkt
solvers.tests.mip.test_ipopt
contrib.trustregion.tests.test_TRF
contrib.iis.tests.test_mis
devel.initialization.examples.init_polynomial_ex:build_model
util.tests.test_subsystems
"""
"""A script, a module of tests, or after a colon a model or the function that builds one."""


class Outcome(NamedTuple):
    solved: bool
    objective: float
    iterations: int


class Pair(NamedTuple):
    variables: int
    theirs: Outcome
    ours: Outcome


class _Enough(KeyboardInterrupt):
    """Of this kind, it gets past the handlers of the examples and of unittest."""


def run_source(source: str) -> list[Pair]:
    pairs: list[Pair] = []
    original = IPOPT.solve

    def solve(self: Any, model: Any, **keywords: Any) -> Any:
        options = {**self.options, **keywords.get("options", {})}
        options = {name: options[name] for name in options.keys() - {"solver", "print_level"}}
        ipopt, ours = IPOPT(), pyo.SolverFactory("nlpipm")
        size, theirs = _outcome(model, ipopt, lambda **k: original(ipopt, model, **k), options)
        pairs.append(
            Pair(
                size, theirs, _outcome(model, ours, lambda **k: ours.solve(model, **k), options)[1]
            )
        )
        if len(pairs) == MOST_SOLVES:
            raise _Enough
        return original(self, model, **keywords)

    IPOPT.solve = solve
    logging.getLogger("pyomo").handlers = [logging.NullHandler()]
    quiet = io.StringIO()
    try:
        with (
            TemporaryDirectory() as folder,
            chdir(folder),
            warnings.catch_warnings(action="ignore"),
            redirect_stdout(quiet),
            redirect_stderr(quiet),
        ):
            _run(*f"pyomo.{source}".partition(":")[::2])
    except (_Enough, Exception) as error:  # an example may go on to need what is not installed
        if not pairs:
            print(f"{source} gave no model: {error!r:.150}")
    finally:
        IPOPT.solve = original
    return pairs


def _run(name: str, builder: str) -> None:
    if builder:
        module = import_module(name)
        if builder == "hiv":  # its script goes straight to sIPOPT
            model = module.create_model()
            module.initialize_model(model, 10, 5, 1)
        else:
            model = getattr(module, builder)
        pyo.SolverFactory("ipopt").solve(model if isinstance(model, pyo.Block) else model())
    elif ".test_" in name:
        unittest.defaultTestLoader.loadTestsFromName(name).run(unittest.TestResult())
    else:
        runpy.run_module(name, run_name="__main__")


def _outcome(
    model: Any, solver: Any, solve: Callable[..., Any], options: dict[str, Any]
) -> tuple[int, Outcome]:
    """The model is left as it was."""
    try:
        found = solve(options=options, load_solutions=False)
    except Exception:
        return 0, Outcome(False, math.nan, 0)
    size, objective = found.problem.number_of_variables, math.nan
    if solved := found.solver.termination_condition == "optimal":
        variables = [
            (found._smap.bySymbol[symbol], entry["Value"])
            for symbol, entry in found.solution(0).variable.items()
        ]
        before = [(variable, variable.value) for variable, _ in variables]
        _assign(variables)
        objective = sum(map(pyo.value, model.component_data_objects(pyo.Objective, active=True)))
        _assign(before)
    return size, Outcome(solved, objective, iterations_in(solver._log))


def iterations_in(log: str) -> int:
    count = re.search(r"Number of Iterations\.*: (\d+)|, (\d+) iterations", log)
    return int(count[1] or count[2]) if count else 0


def _assign(values: list[tuple[Any, float]]) -> None:
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
