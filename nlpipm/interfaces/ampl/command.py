"""The `nlpipm` command, which AMPL, JuMP and Pyomo call as they call any solver of AMPL's."""

import os
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path

USAGE = """\
usage: nlpipm STUB [-AMPL] [NAME=VALUE ...]

Solve the continuous nonlinear program in STUB.nl, and write STUB.sol.
Options are Ipopt's (tol, max_iter, print_level, ...) or nlpipm's own (method,
backend, ...), given here or in the environment variable nlpipm_options.

  -v   print the version

Exit status: 0 when STUB.sol is written, which says how the solve ended; 2 for bad input."""
_FLAGS = ("-AMPL", "-s", "-e", "--")


def main(arguments: Sequence[str] | None = None) -> int:
    given = sys.argv[1:] if arguments is None else arguments
    words = [word for word in given if word not in _FLAGS]
    if {"-v", "--version"} & set(words):
        print(f"nlpipm {version('nlpipm')}")
        return 0
    if {"-h", "--help", "-?", "-="} & set(words):
        print(USAGE)
        return 0
    if not words or words[0].startswith("-"):
        print(USAGE, file=sys.stderr)
        return 2
    try:
        _solve(Path(f"{words[0].removesuffix('.nl')}.nl"), words[1:])
    except (ValueError, TypeError, OSError, ModuleNotFoundError) as error:
        print(f"nlpipm: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print(f"nlpipm: {words[0]} does not fit in memory", file=sys.stderr)
        return 2
    return 0


def _solve(path: Path, words: list[str]) -> None:
    from nlpipm.interfaces.ampl.solving import FileSolver  # CasADi is slow to load, and optional

    # Doubled, the backslashes of a Windows path survive the splitting.
    inherited = shlex.split(os.environ.get("nlpipm_options", "").replace("\\", "\\\\"))  # noqa: SIM112
    given = _options(inherited) | _options(words)
    given.pop("wantsol", None)  # the file is always written
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (solver := FileSolver()).set_options(given)
    for warning in caught:
        print(f"nlpipm: {warning.message}", file=sys.stderr)
    solver.solve(path, partial(_name, path.with_suffix(".col")))


def _options(words: list[str]) -> dict[str, str]:
    """AMPL allows `name=value`, `name = value` and `name value`, and a value in quotes."""
    parts = [part for word in words for part in word.split("=", 1) if part]
    parts = [re.sub(r"""^(["'])(.*)\1$""", r"\2", part) for part in parts]
    if len(parts) % 2:
        raise ValueError(f"each option needs a value, as in tol=1e-6: {' '.join(words)}")
    return dict(zip(parts[::2], parts[1::2], strict=True))


def _name(names: Path, index: int) -> str:
    with suppress(OSError, IndexError):
        return names.read_text("utf-8", "replace").splitlines()[index]
    return f"v{index}"
