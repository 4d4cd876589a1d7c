"""Install the project into .venv, then run the linters and the tests. Arguments go to pytest."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PYTEST = ("pytest", "-q", "--numprocesses=auto", "--dist=worksteal")
ENGINE_TESTS = ("tests/nlpipm", "--ignore=tests/nlpipm/interfaces")
"""These run again as after an install without a compiler, on PARDISO and FERAL. Repeats on
SuperLU, and the long search for leaks under every engine, are left to the first pass."""
PORTABLE_SAMPLE = "wmcc or test_planted.py or test_solver.py or test_second_order.py"
"""Those of them that run a third time, on the back end of machines that have no MKL either."""


def run(*arguments: str, **variables: str) -> int:
    print("+", *(f"{name}={value}" for name, value in variables.items()), *arguments, flush=True)
    # cython-lint starts pycodestyle by name.
    path = {"PATH": os.pathsep.join([str(PYTHON.parent), os.environ.get("PATH", "")])}
    command, environment = [PYTHON, "-m", *arguments], os.environ | path | variables
    return subprocess.run(command, cwd=ROOT, env=environment, check=False).returncode


def lacks_compiled_core() -> bool:
    """An install survives a failed build, and the tests of the core would then only be skipped."""
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cl").split()[0]
    probe = [PYTHON, "-c", "from nlpipm._native import IS_BUILT; raise SystemExit(not IS_BUILT)"]
    environment = os.environ | {"NLPIPM_PURE_PYTHON": ""}
    if shutil.which(compiler) and subprocess.run(probe, cwd=ROOT, env=environment).returncode:
        print(f"{compiler} did not build the compiled core; `pip install -v -e .` says why.")
        return True
    return False


def main() -> int:
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    if failure := run("pip", "install", "--quiet", "--no-compile", "--editable", ".[dev]"):
        return failure
    if lacks_compiled_core():
        return 1
    headers = sorted(map(str, (ROOT / "nlpipm" / "_native").glob("*.pxd")))
    again = partial(run, *PYTEST, *ENGINE_TESTS, NLPIPM_PURE_PYTHON="1")
    failures = [
        run("ruff", "check"),
        run("ruff", "format", "--check", "--quiet"),
        run("cython_lint.cython_lint", *headers),
        run("mypy"),
        run(*PYTEST, *sys.argv[1:]),
        again("-k", "not superlu and (wmcc or not leak_no_memory)"),
        again("-k", f"({PORTABLE_SAMPLE}) and not superlu", "--backend=portable"),
    ]
    return int(any(failures))


if __name__ == "__main__":
    sys.exit(main())
