"""Install the project into .venv, then run ruff, mypy and the tests. Arguments go to pytest."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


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
        run("pytest", "-q", "--numprocesses=auto", "--dist=worksteal", *sys.argv[1:]),
    ]
    return int(any(failures))


if __name__ == "__main__":
    sys.exit(main())
