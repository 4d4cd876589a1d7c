"""Flows through networks."""

import casadi as ca
import numpy as np
import scipy.sparse as sp
from casadi import sum1, sum2

from benchmarks.large.model import Model, total


def _grid_incidence(n: int) -> sp.csc_matrix:
    """Of the nodes and edges of a square grid."""
    node = np.arange(n * n).reshape(n, n)
    tails = np.r_[node[:-1].ravel(), node[:, :-1].ravel()]
    heads = np.r_[node[1:].ravel(), node[:, 1:].ravel()]
    nodes = sp.identity(n * n, format="csc")
    return nodes[:, heads] - nodes[:, tails]


def transport(m: Model, n: int = 150) -> None:
    """A degenerate LP with one redundant row."""
    rng = np.random.default_rng(9)
    supply, demand = rng.integers(1, 20, n).astype(float), rng.integers(1, 20, n).astype(float)
    flow = m.var((n, n), 0, 0)
    m.zero(sum2(flow) - supply, sum1(flow).T - demand * supply.sum() / demand.sum())
    m.objective = total(rng.integers(1, 50, (n, n)) * flow)


def pooling(
    m: Model, feeds: int = 40, pools: int = 15, products: int = 30, qualities: int = 6
) -> None:
    """Blend feeds through pools: bilinear, with many local optima."""
    rng = np.random.default_rng(10)
    content, limit = (
        rng.uniform(0, 4, (feeds, qualities)),
        rng.uniform(1.5, 2.6, (products, qualities)),
    )
    into, out, mix = (
        m.var((feeds, pools), 1, 0),
        m.var((pools, products), 1, 0),
        m.var((pools, qualities), 2, 0, 4),
    )
    m.zero(sum1(into).T - sum2(out), into.T @ content - mix * ca.repmat(sum2(out), 1, qualities))
    m.within(out.T @ mix - limit * ca.repmat(sum1(out).T, 1, qualities), upper=0)
    m.within(sum2(into) - rng.uniform(50, 150, feeds), upper=0)
    m.within(sum1(out).T - rng.uniform(50, 200, products), upper=0)
    m.objective = ca.dot(sum2(into), 16 - 3 * content.mean(1)) - ca.dot(
        sum1(out).T, rng.uniform(9, 15, products)
    )


def water_network(m: Model, n: int = 45) -> None:
    """Size the pipes of a looped grid, in SI units, with Hazen-Williams losses."""
    incidence = ca.DM(_grid_incidence(n))
    pipes = incidence.shape[1]
    q, d = m.var(pipes, 0.01), m.var(pipes, 0.5, 0.1, 1.2)
    head = m.var(n * n, 60, np.r_[80, np.full(n * n - 1, 30)], 80)
    m.zero((incidence @ q)[1:] - np.random.default_rng(11).uniform(2e-4, 1e-3, n * n - 1))
    m.zero(-incidence.T @ head - 10.67 * 200 / 130**1.852 * q * (q**2 + 1e-8) ** 0.426 / d**4.87)
    m.objective = 200 * sum1(400 * d**1.5)


def traffic(m: Model, n: int = 14, trips: int = 8) -> None:
    """Route several flows over a congested grid of roads."""
    rng = np.random.default_rng(15)
    one_way = _grid_incidence(n)
    roads = ca.DM(sp.csc_matrix(sp.hstack([one_way, -one_way])))
    flow, load = m.var((roads.shape[1], trips), 0.1, 0), m.var(roads.shape[1], 1)
    demand = rng.random((n * n, trips)) * (rng.random((n * n, trips)) < 0.1)
    demand[rng.choice(n * n, trips), np.arange(trips)] -= demand.sum(0)
    m.zero(roads @ flow - demand, sum2(flow) - load)
    m.objective = ca.dot(rng.uniform(1, 3, roads.shape[1]), load + 0.03 * load**5)
