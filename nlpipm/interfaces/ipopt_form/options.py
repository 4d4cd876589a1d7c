"""Ipopt's options, as the engine's."""

import math
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from difflib import get_close_matches
from numbers import Real
from pathlib import Path
from typing import Any

from nlpipm.interfaces.ipopt_form.endings import ENDINGS, OUT_OF_WALL_TIME, Ending
from nlpipm.interfaces.ipopt_form.option_names import IPOPT_NAMES, OF_LINEAR_SOLVER
from nlpipm.options import Options, parse_options
from nlpipm.result import Status

_ENGINE_NAMES = frozenset(field.name for field in fields(Options)) - {"callback"}
_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}
_TOLERANCES = ("tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol")
_CLOCKS = ("max_cpu_time", "max_wall_time")
_COUNTS = ("max_iter", "print_level", "n_sens_steps")
_CHOICES = {
    "hessian_approximation": ("exact", "limited-memory"),
    "warm_start_init_point": ("yes", "no"),
    "nlp_scaling_method": ("user-scaling", "gradient-based", "equilibration-based", "none"),
    "suppress_all_output": ("yes", "no"),
    "sb": ("yes", "no"),
    "file_append": ("yes", "no"),
    "run_sens": ("yes", "no"),
    # To ignore these would be to trust callbacks that the user has said are not to be used.
    "gradient_approximation": ("exact",),
    "jacobian_approximation": ("exact",),
    # These ask sIPOPT for other results than the first-order update.
    **dict.fromkeys(["sens_boundcheck", "compute_red_hessian", "compute_dsdp"], ("no",)),
}
_LOG_LEVEL = 5


class IpoptOptions:
    """Takes Ipopt's names and the engine's own. Each is checked as it is set."""

    def __init__(self, given: Mapping[Any, Any], warned: set[str] | None = None) -> None:
        self._values: dict[str, Any] = {"tol": 1e-8, "max_iter": 3000, "print_level": 0}
        self._own: dict[str, Any] = {}
        self._warned = set() if warned is None else warned
        self.update(given)

    def update(self, given: Mapping[Any, Any]) -> None:
        ignored = [name for name, value in given.items() if not self._set(_text(name), value)]
        if fresh := [name for name in map(_text, ignored) if name not in self._warned]:
            self._warned.update(fresh)
            warnings.warn(f"Options that nlpipm has no use for: {', '.join(fresh)}", stacklevel=3)

    @property
    def engine(self) -> dict[str, Any]:
        """The keyword arguments of `solve`, with Ipopt's defaults."""
        values, factor = self._values, abs(self.objective_factor)
        return {
            "tolerance": values["tol"],
            "feasibility_tolerance": values.get("constr_viol_tol", 1e-4),
            "stationarity_tolerance": values.get("dual_inf_tol", 1.0) * factor,
            "complementarity_tolerance": values.get("compl_inf_tol", 1e-4) * factor,
            "max_iterations": values["max_iter"],
            "time_limit": min(values.get(name, math.inf) for name in _CLOCKS),
            "log": self.print_level >= _LOG_LEVEL,
        } | self._own

    @property
    def print_level(self) -> int:
        return 0 if self.says("suppress_all_output", "yes") else self._values["print_level"]

    @property
    def objective_factor(self) -> float:
        """A negative one asks for a maximum."""
        return self._values.get("obj_scaling_factor", 1.0)

    @property
    def exact_hessian(self) -> bool:
        return not self.says("hessian_approximation", "limited-memory")

    def get(self, name: str, default: Any = None) -> Any:
        return self._values.get(name, default)

    def says(self, name: str, choice: str) -> bool:
        return self._values.get(name) == choice

    def ending(self, status: Status) -> Ending:
        cpu, wall = (self._values.get(name, math.inf) for name in _CLOCKS)
        return OUT_OF_WALL_TIME if status is Status.TIME_LIMIT and wall < cpu else ENDINGS[status]

    def _set(self, name: str, value: Any) -> bool:
        """False for an option of Ipopt's that has no meaning here."""
        name, value = _ALIASES.get(name, name), _text(value)
        if name in _CHOICES:
            if (choice := str(value).lower()) not in _CHOICES[name]:
                raise ValueError(f"{name} must be {' or '.join(_CHOICES[name])}, not {value!r}")
            self._values[name] = choice
        elif name in (*_TOLERANCES, *_CLOCKS, *_COUNTS, "obj_scaling_factor"):
            self._values[name] = _checked(name, _number(value))
        elif name in _ENGINE_NAMES:
            parse_options({name: _number(value)})
            self._own[name] = _number(value)
        elif name == "option_file_name":
            self.update(_read_option_file(value))
        elif name == "output_file":
            self._values[name] = os.fspath(value)
        elif name == "resto" and isinstance(value, Mapping):
            self.update({f"resto.{inner}": each for inner, each in value.items()})
        elif (plain := name.removeprefix("resto.")) in IPOPT_NAMES or OF_LINEAR_SOLVER.match(plain):
            return False
        else:
            close = get_close_matches(name, IPOPT_NAMES | _ENGINE_NAMES, 1)
            raise TypeError(
                f"unknown option {name!r}" + "".join(f"; did you mean {c!r}?" for c in close)
            )
        return True


def _text(value: Any) -> Any:
    return value.decode() if isinstance(value, bytes) else value


def _number(value: Any) -> Any:
    """Options that come from a command line or a file are all text."""
    if isinstance(value, str):
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
    return value


def _checked(name: str, value: Any) -> float:
    number = float(value) if isinstance(value, Real) else math.nan
    if name in _COUNTS:
        if number >= 0 and number.is_integer():
            return int(number)
        expected = "a whole number of at least 0"
    elif name == "obj_scaling_factor":
        if 0 < abs(number) < math.inf:
            return number
        expected = "a number other than 0"
    elif number > 0:
        return number
    else:
        expected = "a number above 0"
    raise ValueError(f"{name} must be {expected}, not {value!r}")


def _read_option_file(path: str) -> dict[str, str]:
    """Ipopt's format: names and values in turn, and comments after #."""
    lines = Path(path).read_text("utf-8-sig").splitlines() if path else []
    words = [word.strip('"') for line in lines for word in line.partition("#")[0].split()]
    if len(words) % 2:
        raise ValueError(f"{path}: the option {words[-1]!r} has no value")
    return dict(zip(words[::2], words[1::2], strict=True))
