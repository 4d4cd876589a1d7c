"""Positions for the buses of a network, which a case does not give.

Distances on the page follow the number of branches between buses. Pivot MDS (Brandes and Pich)
finds the overall shape, and sparse stress majorisation (Ortmann, Klimenta and Brandes) unfolds
the detail. Both look only at near neighbours and a few pivots, so the work is linear in the size.
Positions are complex numbers, in units of about one branch.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from powerflow_models.network.elements import Indices, Vector

Positions = NDArray[np.complex128]

_ALL_PIVOTS_UP_TO, _PIVOTS = 400, 60
_SWEEPS = 80
_HUB_DEGREE = 50
_GAP = 1.5
_ASPECT = 1.7


def place_buses(count: int, from_bus: Indices, to_bus: Indices) -> Positions:
    """The same network always gets the same picture, with its islands side by side."""
    apart = from_bus != to_bus
    ends = np.r_[from_bus[apart], to_bus[apart]], np.r_[to_bus[apart], from_bus[apart]]
    narrow = np.array(ends, np.int32)  # the shortest paths of SciPy 1.14 take no wider indices
    graph = csr_array((np.ones(len(ends[0])), tuple(narrow)), shape=(count, count))
    graph.data[:] = 1.0  # parallel branches were summed
    labels = connected_components(graph, directed=False)[1]
    islands = np.split(labels.argsort(kind="stable"), np.bincount(labels).cumsum()[:-1])
    islands.sort(key=len, reverse=True)
    shapes: list[Positions] = [
        _unfold(graph[buses][:, buses]) if len(buses) > 2 else np.arange(len(buses), dtype=complex)
        for buses in islands
    ]
    positions = np.empty(count, complex)
    positions[np.concatenate(islands)] = np.concatenate(_packed(shapes))
    return positions


def _unfold(graph: csr_array) -> Positions:
    count = graph.shape[0]
    pivots, hops = _pivots(graph, count if count <= _ALL_PIVOTS_UP_TO else _PIVOTS)
    # Buses with the same neighbours would otherwise never part.
    noise = np.random.default_rng(0).normal(scale=0.1, size=(count, 2)) @ [1, 1j]
    positions = _relax(_outline(pivots, hops) + noise, graph, pivots, hops)
    positions -= positions.mean()
    return positions * np.exp(-0.5j * np.angle((positions**2).sum()))  # the long way across


def _pivots(graph: csr_array, wanted: int) -> tuple[Indices, Vector]:
    """Buses far from each other, and the hops from each of them to every bus."""
    if wanted == graph.shape[0]:
        return np.arange(wanted), dijkstra(graph)
    pivots, hops = np.zeros(wanted, np.intp), np.empty((wanted, graph.shape[0]))
    nearest = np.full(graph.shape[0], np.inf)
    for index in range(wanted):
        pivots[index] = nearest.argmax()
        hops[index] = dijkstra(graph, indices=pivots[index])
        np.minimum(nearest, hops[index], out=nearest)
    return pivots, hops


def _outline(pivots: Indices, hops: Vector) -> Positions:
    centred = hops**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    sizes, axes = np.linalg.eigh(centred @ centred.T)
    across, up = axes[:, [-1, -2]].T @ centred / np.maximum(sizes[[-1, -2], None], 1e-9) ** 0.25
    positions = across + 1j * up
    return positions * hops.sum() / np.abs(positions - positions[pivots, None]).sum()


def _near_pairs(graph: csr_array) -> tuple[Indices, Indices, Vector]:
    """The pairs up to three hops apart, leaving out the countless ones that meet at a hub."""
    onward = csr_array(graph * (np.diff(graph.indptr) <= _HUB_DEGREE)[:, None])
    two = (graph + graph @ onward).sign()
    three = (two + two @ onward).sign()
    reached = (graph + two + three).tocoo()
    other = reached.row != reached.col
    return reached.row[other], reached.col[other], 4.0 - reached.data[other]


def _relax(positions: Positions, graph: csr_array, pivots: Indices, hops: Vector) -> Positions:
    """Move each bus to the weighted mean of where the others would have it."""
    bus, other, length = _near_pairs(graph)
    gather = csr_array((length**-2, (bus, np.arange(len(bus)))), shape=(len(positions), len(bus)))
    # A pivot speaks for all the buses nearest to it, though not to those among them.
    region = hops.argmin(axis=0)
    voices = np.bincount(region, minlength=len(pivots))[:, None] * np.ones_like(hops)
    voices[region, np.arange(len(positions))] = 1.0
    counted = csr_array((length, (other, bus)), shape=graph.shape)[pivots].toarray() > 0
    weight = np.where(counted | (hops == 0), 0.0, voices / np.maximum(hops, 1) ** 2)
    total = gather.sum(axis=1) + weight.sum(axis=0)
    push, previous = (weight * hops).astype(np.float32), positions
    for _ in range(_SWEEPS):
        near = positions[bus] - positions[other]
        wished = gather @ (positions[other] + near * (length / (np.abs(near) + 1e-9)))
        anchors, short = positions[pivots], positions.astype(np.complex64)
        far = short - short[pivots, None]
        far *= push / (np.abs(far) + 1e-6)
        wished += far.sum(axis=0) + anchors.real @ weight + 1j * (anchors.imag @ weight)
        # All move at once, which oscillates unless damped; momentum wins the speed back.
        step = 0.8 * (wished / total - positions) + 0.6 * (positions - previous)
        positions, previous = positions + step, positions
    return positions


def _packed(shapes: list[Positions]) -> list[Positions]:
    """Set the shapes in rows, like words on a page."""
    sizes = [complex(np.ptp(shape.real) + _GAP, np.ptp(shape.imag) + _GAP) for shape in shapes]
    area = sum(size.real * size.imag for size in sizes)
    page_width = max(1.3 * np.sqrt(_ASPECT * area), *(size.real for size in sizes))
    placed, left, top, row_height = [], 0.0, 0.0, 0.0
    for shape, size in zip(shapes, sizes, strict=True):
        if left + size.real > page_width:
            left, top, row_height = 0.0, top - row_height, 0.0
        placed.append(shape + complex(left - shape.real.min(), top - shape.imag.max()))
        left, row_height = left + size.real, max(row_height, size.imag)
    return placed
