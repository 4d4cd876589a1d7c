"""Pyomo's `SolverFactory("nlpipm")`: AMPL's protocol, answered within this process."""

import io
import sys
import time
from contextlib import redirect_stdout
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

from nlpipm.interfaces.extras import needs_extra

with needs_extra("pyomo"):
    import casadi  # noqa: F401
    from pyomo.common.collections import Bunch
    from pyomo.common.gc_manager import PauseGC
    from pyomo.common.tempfiles import TempfileManager
    from pyomo.opt import ProblemFormat, ResultsFormat
    from pyomo.opt.solver import SystemCallSolver

    from nlpipm.interfaces.ampl.solving import FileSolver


class PyomoSolver(SystemCallSolver):
    """Pyomo writes the model and loads the answer just as it does for Ipopt."""

    def __init__(self, **keywords: Any) -> None:
        keywords.pop("executable", None)
        super().__init__(**keywords | {"type": "nlpipm"})
        self._valid_problem_formats = [ProblemFormat.nl]
        self._valid_result_formats = {ProblemFormat.nl: [ResultsFormat.sol]}
        self.set_problem_format(ProblemFormat.nl)
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)
        self._files = FileSolver()

    def solve(self, *models: Any, **keywords: Any) -> Any:
        self._model: Any = models[0] if models else None
        outer = TempfileManager.push()
        try:
            with PauseGC():  # each collection would walk the whole model
                return super().solve(*models, **keywords)
        finally:  # after an error, Pyomo would leave its files behind
            while TempfileManager.pop(remove=not keywords.get("keepfiles")) is not outer:
                pass
            self._model = None

    def create_command_line(self, executable: str, problem_files: list[str]) -> Bunch:
        self._soln_file = self._results_file = str(Path(problem_files[0]).with_suffix(".sol"))
        return Bunch(cmd=["nlpipm", problem_files[0], "-AMPL"], log_file=self._log_file)

    def _execute_command(self, command: Bunch) -> tuple[int, str]:
        began = time.time()
        given = ({"max_wall_time": self._timelimit} if self._timelimit else {}) | dict(self.options)
        given.pop("solver", None)  # SolverFactory sets it
        self._files.set_options(given)
        with redirect_stdout(Log([sys.stdout] if self._tee else [])) as log:
            self._files.solve(Path(command.cmd[1]), self._name_of)
        self._last_solve_time = time.time() - began
        return 0, log.getvalue()

    def _name_of(self, index: int) -> str:
        if hasattr(self._model, "solutions"):
            symbols = self._model.solutions.symbol_map
        else:  # pyomo.kernel, or the path of a file
            symbols = getattr(self._model, "._symbol_maps", {})
        symbol = f"v{index}"
        return symbols[self._smap_id].bySymbol[symbol].name if self._smap_id in symbols else symbol

    def _default_executable(self) -> str:
        return sys.executable

    def _default_results_format(self, problem_format: ProblemFormat) -> ResultsFormat:
        return ResultsFormat.sol

    def _get_version(self) -> tuple[int, ...]:
        return (*own_version(), 0)

    def has_linear_solver(self, linear_solver: str) -> bool:
        """None of Ipopt's is here."""
        return False


@cache
def own_version() -> tuple[int, ...]:
    return tuple(int(part) for part in version("nlpipm").split(".")[:3] if part.isdigit())


class Log(io.StringIO):
    def __init__(self, echoes: list[TextIO]) -> None:
        super().__init__()
        self._echoes = echoes

    def write(self, text: str) -> int:
        for echo in self._echoes:
            print(text, end="", file=echo, flush=True)
        return super().write(text)
