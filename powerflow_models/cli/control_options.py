"""The arguments that free or hold the controls."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import fields
from typing import Any

from powerflow_models.network.controls import Controls


def add_control_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("controls").add_argument
    optional: dict[str, Any] = {"nargs": "?", "const": True, "default": False}
    own = "with no value, within the case's own ranges"
    add("--taps", type=_range, metavar="LOW:HIGH", help=f"free the ratios; {own}", **optional)
    add("--shifters", type=float, metavar="DEGREES", help=f"free the shifts; {own}", **optional)
    add("--shunts", action="store_true", help="free the case's switched shunts")
    add(
        "--round-to-steps",
        action="store_true",
        help="put what was freed on its steps, and solve again",
    )
    for name, unit in (("tap", "RATIO"), ("shift", "DEGREES")):
        step, purpose = getattr(Controls, f"{name}_step"), "where the case gives none (%(default)s)"
        add(f"--{name}-step", type=float, default=step, metavar=unit, help=f"the step, {purpose}")
    add("--hold-dispatch", action="store_true", help="keep Pg, except at the reference buses")
    add("--hold-voltages", action="store_true", help="keep each regulated bus at its Vg")


def chosen_controls(arguments: Namespace) -> dict[str, Any]:
    """Empty for a command that has none."""
    names = (field.name for field in fields(Controls))
    return {name: getattr(arguments, name) for name in names if name in arguments}


def _range(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"expected LOW:HIGH, such as 0.9:1.1, not {text!r}") from None
    return low, high
