"""Install the project into .venv, then run ruff, mypy and the tests. Arguments go to pytest."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PYTEST = ("pytest", "-q", "--numprocesses=auto", "--dist=worksteal")
ENGINE_TESTS = ("tests/nlpipm", "--ignore=tests/nlpipm/interfaces")
"""These run again on the back end of machines that have no MKL."""


def run(*arguments: str) -> int:
    print("+", *arguments, flush=True)
    return subprocess.run([PYTHON, "-m", *arguments], cwd=ROOT, check=False).returncode


def main() -> int:
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    if failure := run("pip", "install", "--quiet", "--no-compile", "--editable", ".[dev]"):
        return failure
    failures = [
        run("ruff", "check"),
        run("ruff", "format", "--check", "--quiet"),
        run("mypy"),
        run(*PYTEST, *sys.argv[1:]),
        run(*PYTEST, "--backend=portable", *ENGINE_TESTS),
    ]
    return int(any(failures))


if __name__ == "__main__":
    sys.exit(main())
