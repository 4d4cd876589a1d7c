"""Run scripts or notebooks that ask for Ipopt by name, as they are or after `replace_ipopt()`.

Each prints how it ended, its processor time with that of Ipopt's own processes, and the value of
`--show`. Their assertions are the check. They run in a folder that is then deleted.
"""

import argparse
import io
import json
import logging
import os
import re
import sys
import traceback
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import nlpipm.casadi
import nlpipm.pyomo


def source(path: Path) -> str:
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
        text = "\n".join("".join(cell["source"]) for cell in cells)
        return re.sub(r"(?m)^[%!].*", "", text)
    return text


def run(path: Path, show: str) -> str:
    names: dict[str, Any] = {"__name__": "__main__", "__file__": str(path), "display": print}
    sys.path.insert(0, str(path.parent))
    began = sum(os.times()[:4])
    try:
        with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(io.StringIO()):
            exec(compile(source(path), path.name, "exec"), names)
            ending = f"finished, {eval(show, names)}"
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        numbers = [frame.lineno or 1 for frame in frames if frame.filename == path.name]
        line = source(path).split("\n")[numbers[-1] - 1] if numbers else ""
        ending = f"failed with {error!r:.200} at: {line.strip()}"
    return f"{path.name}: {sum(os.times()[:4]) - began:.2f} s, {ending}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solver", choices=["ipopt", "nlpipm"])
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--show", default="None", metavar="EXPRESSION")
    arguments = parser.parse_args()
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    if arguments.solver == "nlpipm":
        nlpipm.casadi.replace_ipopt()
        nlpipm.pyomo.replace_ipopt()
    for path in arguments.files:
        print(run(path.resolve(), arguments.show), flush=True)


if __name__ == "__main__":
    main()
