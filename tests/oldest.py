"""Install the oldest declared version of each dependency into a new environment, and test there.

Arguments go to pytest; by default it runs the docs' examples, which touch every extra.
"""

import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DEFAULT = [
    "tests/test_docs.py",
    "tests/nlpipm/backends",
    "tests/powerflow_models/analyses/test_opf.py",
]


def floors() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    declared = sum(project["optional-dependencies"].values(), project["dependencies"])
    found = (re.match(r"([\w-]+)(?:\[.*\])?>=([\w.]+)", each) for each in declared)
    return sorted({f"{match[1]}=={match[2]}" for match in found if match})


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if sys.platform == "win32" else "bin", "python")
        (pins := Path(folder, "pins.txt")).write_text("\n".join(floors()))
        print(*floors(), flush=True)
        install = [
            "pip",
            "install",
            "--quiet",
            "--no-compile",
            "--constraint",
            pins,
            "--editable",
            ".[dev]",
        ]
        for command in (install, ["pytest", "-q", *(sys.argv[1:] or DEFAULT)]):
            if failure := subprocess.run(
                [python, "-m", *command], cwd=ROOT, check=False
            ).returncode:
                return failure
    return 0


if __name__ == "__main__":
    sys.exit(main())
