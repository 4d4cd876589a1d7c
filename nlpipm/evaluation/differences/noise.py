"""Measure the noise in a function's values: round-off, or whatever else makes them rough."""

from collections.abc import Callable

import numpy as np

from nlpipm.arrays import Vector, probe
from nlpipm.evaluation.bounds import ORDINARY

EPSILON = float(np.finfo(np.float64).eps)
SPANS = (1e-7, 1e-5, 1e-3)
"""Relative to x. The first is too short for a smooth function to leave a parabola; the others are
for values so coarsely rounded that they do not change over it."""
_STATIONS = np.array([0.0, 0.13, 0.31, 0.47, 0.68, 0.81, 1.0])  # uneven, or rounding could be too
_PARABOLAS = np.vander(_STATIONS, 3)
_MISFIT = np.eye(len(_STATIONS)) - _PARABOLAS @ np.linalg.pinv(_PARABOLAS)


def measure_noise(
    function: Callable[[Vector], Vector],
    x: Vector,
    centre: Vector,
    box: tuple[Vector, Vector],
    sizes: Vector | float = 1.0,
) -> Vector:
    """For each entry of `function`, whose value at x is `centre`, how far it strays from a parabola
    along a short line. Zero where that cannot be told."""
    below, above = x - box[0], box[1] - x
    reach = (1 + 0.5 * probe(len(x))) * np.maximum(
        np.abs(x).clip(1e-6 * sizes, ORDINARY * sizes), 1e-6 * np.abs(x)
    )
    room, side = 0.5 * np.maximum(below, above), np.where(above >= below, 1.0, -1.0)
    noise, is_open = np.zeros(len(centre)), np.ones(len(centre), bool)
    for span in SPANS:
        line = side * np.minimum(span * reach, room)
        rises = np.array([0 * centre, *(function(x + t * line) - centre for t in _STATIONS[1:])])
        noise[is_open] = np.abs(_MISFIT @ rises).max(axis=0)[is_open]
        is_open &= np.count_nonzero(np.diff(rises, axis=0), axis=0) < 3
        if not is_open.any():
            break
    return np.where(np.isfinite(noise) & ~is_open, noise, 0.0)
