"""The arguments that several subcommands share.

Each is stored under the name of the library's keyword, so that a command can hand them all on.
"""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Iterable
from typing import Any

from nlpipm import Options
from powerflow_models.analyses.opf import TOLERANCE
from powerflow_models.model.formulation import FLOW_LIMITS, OBJECTIVES, STARTS
from powerflow_models.network.controls import Controls
from powerflow_models.network.conventions import RESPONSES
from powerflow_models.network.dc import MODELS
from powerflow_models.network.outages import RULES
from powerflow_models.output.formats import WRITERS

Flag = Callable[[Any], object]
"""It adds itself to a parser, or to a group of one."""


def add(parser: Any, *flags: Flag) -> None:
    for each in flags:
        each(parser)


def flag(names: str, metavar: str | None, purpose: str, **details: Any) -> Flag:
    """One that takes a value. `names` may list synonyms, and `details` are argparse's."""
    details |= {"metavar": metavar} if metavar else {}
    return lambda parser: parser.add_argument(*names.split(), help=purpose, **details)


def switch(name: str, purpose: str) -> Flag:
    """`--x` makes the keyword x true, and `--no-x` makes it false."""
    keyword = name.removeprefix("--").removeprefix("no-").replace("-", "_")
    action = "store_false" if name.startswith("--no-") else "store_true"
    return flag(name, None, purpose, dest=keyword, action=action)


def choice(name: str, among: Iterable[str], default: str | None, purpose: str) -> Flag:
    return flag(name, None, purpose, choices=list(among), default=default)


def parsed_by(parse: Callable[[str], Any], expected: str) -> Callable[[str], Any]:
    """A `type` for argparse whose error says what was expected."""

    def checked(text: str) -> Any:
        try:
            return parse(text)
        except ValueError:
            raise ArgumentTypeError(f"expected {expected}, not {text!r}") from None

    return checked


def _price(text: str) -> tuple[str, float]:
    kind, price = text.split("=")
    return kind, float(price)


def _range(text: str) -> tuple[float, float]:
    low, high = map(float, text.split(":"))
    return low, high


def outputs(suffixes: Iterable[str] = WRITERS) -> tuple[Flag, Flag]:
    purpose = f"write the result as {', '.join(suffixes)}; may be repeated"
    files = flag("--out", "FILE", purpose, action="append", default=[])
    return switch("--json", "print JSON in place of the summary"), files


def controls(parser: ArgumentParser) -> None:
    optional: dict[str, Any] = {"nargs": "?", "const": True, "default": False}
    own = "with no value, within the case's own ranges"
    step = "the step, where the case gives none (%(default)s)"
    ratios = parsed_by(_range, "LOW:HIGH, such as 0.9:1.1")
    add(
        parser.add_argument_group("controls"),
        flag("--taps", "LOW:HIGH", f"free the ratios; {own}", type=ratios, **optional),
        flag("--shifters", "DEGREES", f"free the shifts; {own}", type=float, **optional),
        switch("--shunts", "free the case's switched shunts"),
        switch("--round-to-steps", "put what was freed on its steps, and solve again"),
        flag("--tap-step", "RATIO", step, type=float, default=Controls.tap_step),
        flag("--shift-step", "DEGREES", step, type=float, default=Controls.shift_step),
        switch("--hold-dispatch", "keep Pg, except at the reference buses"),
        switch("--hold-voltages", "keep each regulated bus at its Vg"),
    )


def date_order(parser: ArgumentParser) -> None:
    for name, month, is_day in (
        ("--day-first", "February", True),
        ("--month-first", "January", False),
    ):
        purpose = f"01/02/2031 is in {month}, where a time series leaves that open"
        parser.add_argument(
            name, dest="day_first", action="store_const", const=is_day, help=purpose
        )


def tolerance(default: float, meaning: str) -> Flag:
    purpose = f"{meaning} (%(default)s)"
    return flag("--tol", "TOL", purpose, dest="tolerance", type=float, default=default)


_SOURCES = "a .m, .mat, .raw, .py, .nc, .xiidm, .uct or .zip file, or a name from `opf cases`"
_RATED = "what rateA limits (apparent; current for a case from pandapower)"
_SOLVERS = "the linear solver (pardiso where it is installed; compiled where that pays)"
_RULE = "governor: units stop at their limits, and then let their voltage go (proportional)"

CASE = flag("case", "CASE", _SOURCES)
MODEL = choice("--model", MODELS, "ac", "the network's model (ac)")
OBJECTIVE = choice("--objective", OBJECTIVES, "cost", "what to minimise (cost)")
NO_DC_LINES = switch("--no-dc-lines", "leave the DC lines out, as MATPOWER does unless asked")
Q_LIMITS = switch("--q-limits", "keep the units within their reactive limits")
BIDS = flag("--bids", "FILE", "redispatch, by a CSV of generator,schedule,up_price,down_price")
LOG = switch("--log", "print every iteration on standard error")
METHOD = choice("--method", Options.CHOICES["method"], "wmcc", "the engine (wmcc)")
ENGINE = (
    choice("--backend", Options.CHOICES["backend"], None, _SOLVERS),
    tolerance(TOLERANCE, "the tolerance of the KKT test"),
    choice("--stop", Options.CHOICES["stop"], "kkt", "the KKT test, or the paper's eq. 11"),
    flag("--threads", "N", "threads of the factorisation", type=int),
    flag("--max-iterations", "N", "stop after this many iterations", type=int),
    flag("--time-limit", "SECONDS", "stop after this long", type=float),
)
FORMULATION = (
    MODEL,
    OBJECTIVE,
    choice("--flow-limit", FLOW_LIMITS, None, _RATED),
    choice("--start", STARTS, "smooth", "the first point (smooth)"),
    switch("--soft-limits", "violate limits and shed load, at a price"),
    flag(
        "--soft-limit",
        "KIND=PRICE",
        "soften or reprice one of flow, angle, voltage, load and generation; may be repeated",
        type=parsed_by(_price, "KIND=PRICE, such as flow=500"),
        action="append",
        default=[],
    ),
    NO_DC_LINES,
)
RESPONSE = (
    choice("--response", RESPONSES, "proportional", _RULE),
    flag("--weights", "FILE", "who shares an imbalance, as a CSV of generator,weight"),
)
POOL = (
    flag("--workers", "N", "processes on this machine (up to one a core)", type=int),
    flag("--scheduler", "ADDRESS", "use the workers of this Dask scheduler"),
)
OUTAGES = (
    flag("--outages", "FILE", "a CSV of branch,generator rows from 1 (each in turn)"),
    flag("--only", "RULES", f"the outages that meet all of some rules: {RULES}"),
    *RESPONSE,
    flag("--emergency", "FACTOR", "ratings after an outage, times rateA (rateC)", type=float),
    *POOL,
)
