"""The engines by name."""

from collections.abc import Callable

from nlpipm.engines import mcc, pc, pd, wmcc
from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.options import Options

Engine = Callable[[NewtonSystem], Proposal]

_BY_NAME: dict[str, Engine] = {
    "pd": pd.propose,
    "pc": pc.propose,
    "mcc": mcc.propose,
    "wmcc": wmcc.propose,
}


def choose_engine(options: Options) -> tuple[str, Engine]:
    if isinstance(options.method, str):
        return options.method, _BY_NAME[options.method]
    return getattr(options.method, "__name__", "custom"), options.method
