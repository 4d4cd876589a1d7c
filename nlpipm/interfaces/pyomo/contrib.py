"""The solver of `pyomo.contrib.solver`, Pyomo's newer interface. Needs Pyomo 6.10.1."""

from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers import asl_sol_reader, ipopt

from nlpipm.interfaces.ampl.solving import FileSolver
from nlpipm.interfaces.pyomo.legacy import Log, own_version


class ContribSolver(ipopt.Ipopt):
    """Pyomo presolves, scales and writes the model as for Ipopt; only the run is replaced."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self._files = FileSolver()

    def version(self) -> tuple[int, ...]:
        return own_version()

    def _run_ipopt(
        self, results: Any, config: Any, nl_info: Any, basename: str, timer: Any, model: Any
    ) -> None:
        general = {"max_wall_time": config.time_limit, "threads": config.threads}
        general = {name: value for name, value in general.items() if value is not None}
        self._files.set_options(config.solver_options.value() | general)
        with redirect_stdout(Log(config.tee)) as log:
            path = Path(f"{basename}.nl")
            answer = self._files.solve(path, lambda index: nl_info.variables[index].name)
        with open(f"{basename}.sol", encoding="utf-8") as file:
            found = asl_sol_reader.parse_asl_sol_file(file)
        results.solution_loader = ipopt.IpoptSolutionLoader(found, nl_info, model)
        results.solver_log, results.solver_version = log.getvalue(), self.version()
        results.extra_info.iteration_count = len(answer.history)
        asl_sol_reader.asl_solve_code_to_solution_status(found, results)
        if "Time" in answer.ending.name:  # AMPL's code does not tell one limit from another
            results.termination_condition = TerminationCondition.maxTimeLimit


class WrappedSolver(LegacySolverWrapper, ContribSolver):
    """The same for the older `SolverFactory`, as "ipopt_v2" is."""
