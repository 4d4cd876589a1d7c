import os
from functools import cache


@cache
def K(name: str, default: float) -> float:
    return float(os.environ.get("K_" + name, default))
