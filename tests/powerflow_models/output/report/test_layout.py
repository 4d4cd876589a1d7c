from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import KDTree

pytest.importorskip("plotly")
from powerflow_models.output.report.layout import place_buses


def place(count, pairs):
    return place_buses(count, *np.array(pairs, np.intp).reshape(-1, 2).T)


def closest_pair(positions):
    points = np.column_stack([positions.real, positions.imag])
    return KDTree(points).query(points, 2)[0][:, 1].min()


@pytest.mark.parametrize("side", [8, 100])
def test_a_square_mesh_is_drawn_as_one(side):
    mesh = np.random.default_rng(1).permutation(side**2).reshape(side, side)
    ends = (
        np.r_[mesh[:-1].ravel(), mesh[:, :-1].ravel()],
        np.r_[mesh[1:].ravel(), mesh[:, 1:].ravel()],
    )
    positions = place_buses(side**2, *ends)
    true = (np.arange(side)[:, None] + 1j * np.arange(side)).ravel()
    true, drawn = true - true.mean(), positions[mesh.ravel()] - positions.mean()
    # Equal up to a shift, a scale, a rotation and a reflection.
    likeness = max(abs(np.vdot(true, drawn)), abs(np.vdot(true, drawn.conj())))
    assert likeness > 0.99 * np.linalg.norm(true) * np.linalg.norm(drawn)
    assert closest_pair(positions) > 0.3


def test_islands_do_not_overlap():
    islands = [np.arange(0, 30), np.arange(30, 37), np.arange(37, 39), [39], [40]]
    rings = [(bus[i - 1], bus[i]) for bus in islands for i in range(len(bus))]
    positions = place(41, rings)
    for a, b in combinations((positions[island] for island in islands), 2):
        gaps = [
            part(p).min() - part(q).max()
            for part in (np.real, np.imag)
            for p, q in ((a, b), (b, a))
        ]
        assert max(gaps) > 1


@pytest.mark.parametrize(
    "pairs",
    [
        [(0, 1), (1, 0), (0, 1), (1, 2), (2, 2)],
        [(0, leaf) for leaf in range(1, 12)],
        [(0, leaf) for leaf in range(1, 80)],
        [(bus, bus + 1) for bus in range(600)],
        list(combinations(range(6), 2)),
    ],
    ids=["parallel", "star", "hub", "feeder", "complete"],
)
def test_buses_get_places_of_their_own_and_the_same_each_time(pairs):
    count = np.max(pairs) + 1
    positions = place(count, pairs)
    assert closest_pair(positions) > 0.03
    assert np.array_equal(positions, place(count, pairs))


def test_a_single_bus_has_a_place():
    assert np.isfinite(place(1, [])).tolist() == [True]
