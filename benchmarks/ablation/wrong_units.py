"""Small problems without derivatives, whose starts say nothing of the size of the answer."""

from collections.abc import Iterator

import numpy as np

from nlpipm import Problem
from nlpipm.arrays import Vector

Known = tuple[str, Problem, Vector]
"""A name, a problem and its only minimiser."""


def problems() -> Iterator[Known]:
    for unit in (1e-9, 1e-5, 1e5, 1e9):
        for kind in (_bowl, _tied_pair, _can, _cheapest_mix, _decay):
            problem, x = kind(unit)
            yield f"{kind.__name__[1:]} {unit:.0e}", problem, x


def _bowl(unit: float) -> tuple[Problem, Vector]:
    best = np.array([4 * unit, 2])
    return Problem(x0=[0, 1], objective=lambda x: np.sum((x / best - 1) ** 2)), best


def _tied_pair(unit: float) -> tuple[Problem, Vector]:
    problem = Problem(
        x0=np.ones(3),
        objective=lambda x: (x[0] / unit - 5) ** 2 + (x[2] - 2) ** 2,
        equalities=lambda x: x[0] - 2 * x[1],
    )
    return problem, np.array([5 * unit, 2.5 * unit, 2])


def _can(unit: float) -> tuple[Problem, Vector]:
    """Of least surface, it is as high as it is wide."""
    problem = Problem(
        x0=np.ones(2),
        lower=0,
        objective=lambda x: x[0] * (x[0] + x[1]),
        equalities=lambda x: x[0] ** 2 * x[1] - 2 * unit**3,
    )
    return problem, np.array([unit, 2 * unit])


def _cheapest_mix(unit: float) -> tuple[Problem, Vector]:
    problem = Problem(
        x0=np.ones(2),
        lower=0,
        objective=lambda x: x[0] + 3 * x[1],
        inequalities=lambda x: [5 * unit - x.sum(), x[0] - 2 * unit],
    )
    return problem, np.array([2 * unit, 3 * unit])


def _decay(unit: float) -> tuple[Problem, Vector]:
    times = np.linspace(0, 3, 12)
    data = unit * np.exp(-0.7 * times)
    problem = Problem(
        x0=np.ones(2), objective=lambda p: np.sum((p[0] * np.exp(-p[1] * times) - data) ** 2)
    )
    return problem, np.array([unit, 0.7])
