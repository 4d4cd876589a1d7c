"""Pyomo's `SolverFactory("nlpipm")`: AMPL's protocol, answered within this process."""

import io
import sys
import time
from contextlib import redirect_stdout
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

from nlpipm.interfaces.extras import needs_extra
from nlpipm.interfaces.ipopt_form.options import IpoptOptions

with needs_extra("pyomo"):
    import casadi  # noqa: F401
    from pyomo.common.collections import Bunch
    from pyomo.common.gc_manager import PauseGC
    from pyomo.common.tempfiles import TempfileManager
    from pyomo.opt import ProblemFormat, ResultsFormat, SolverFactory
    from pyomo.opt.solver import SystemCallSolver

    from nlpipm.interfaces.ampl.solving import solve_file


@SolverFactory.register("nlpipm", doc="The nlpipm interior-point solver")
class PyomoSolver(SystemCallSolver):
    """Pyomo writes the model and loads the answer just as it does for Ipopt."""

    def __init__(self, **keywords: Any) -> None:
        keywords.pop("executable", None)
        super().__init__(**keywords | {"type": "nlpipm"})
        self._valid_problem_formats = [ProblemFormat.nl]
        self._valid_result_formats = {ProblemFormat.nl: [ResultsFormat.sol]}
        self.set_problem_format(ProblemFormat.nl)
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)
        self._warned: set[str] = set()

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
        given = {"print_level": 5} | ({"max_wall_time": self._timelimit} if self._timelimit else {})
        given |= {name.removeprefix("OF_"): value for name, value in self.options.items()}
        given.pop("solver", None)  # SolverFactory sets it
        options = IpoptOptions(given, self._warned)
        with redirect_stdout(_Log(sys.stdout if self._tee else None)) as log:
            solve_file(Path(command.cmd[1]), options, self._name_of)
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
        return (*(int(part) for part in version("nlpipm").split(".")[:3] if part.isdigit()), 0)


class _Log(io.StringIO):
    def __init__(self, echo: TextIO | None) -> None:
        super().__init__()
        self._echo = echo

    def write(self, text: str) -> int:
        if self._echo is not None:
            print(text, end="", file=self._echo, flush=True)
        return super().write(text)
