"""Small problems whose KKT conditions mislead: they hold at no minimum, or have no multipliers."""

from collections.abc import Iterator

import numpy as np

from benchmarks.ablation.wrong_units import Known
from nlpipm import Problem


def problems() -> Iterator[Known]:
    yield (
        "maximum at the start",
        Problem(x0=[0], lower=-1, upper=1, objective=lambda x: -(x[0] ** 4) * (2 + x[0])),
        np.array([1.0]),
    )
    yield (
        "inflection on the way",
        Problem(x0=[1], objective=lambda x: x[0] ** 3 * (x[0] + 4)),
        np.array([-3.0]),
    )
    yield (
        "complementarity",
        Problem(
            x0=[1, 2], lower=0, objective=lambda x: (x + 1) @ (x + 1), equalities=lambda x: x.prod()
        ),
        np.zeros(2),
    )
