"""Statistics and finance: dense rows and columns."""

import casadi as ca
import numpy as np
import scipy.sparse as sp
from casadi import exp, log, sum1, sum2, sumsqr

from benchmarks.large.model import Model


def entropy(m: Model, n: int = 10000) -> None:
    """The most even distribution with given moments: a few dense rows."""
    t = np.linspace(-4, 4, n)
    p = m.var(n, 1 / n, 0)
    m.zero(sum1(p) - 1, ca.dot(p, t) - 0.3)
    m.within(ca.dot(p, t**2), upper=1)
    m.within(ca.dot(p, t**4), upper=2.2)
    m.objective = ca.dot(p, log(p))


def sparse_logistic(m: Model, samples: int = 3000, n: int = 600) -> None:
    """Logistic regression with an l1 penalty."""
    rng = np.random.default_rng(6)
    a = sp.csc_matrix(sp.random(samples, n, 0.02, random_state=rng, data_rvs=rng.standard_normal))
    labels = np.sign(a @ (rng.normal(size=n) * (rng.random(n) < 0.2)) + rng.normal(0, 0.3, samples))
    w, size, margin = m.var(n), m.var(n, 1), m.var(samples)
    m.zero(labels * (ca.DM(a) @ w) - margin)
    m.within(ca.vertcat(w - size, -w - size), upper=0)
    m.objective = sum1(log(1 + exp(-margin))) + sum1(size)


def portfolio(m: Model, n: int = 4000, factors: int = 30) -> None:
    """The best return under a limit on a factor model's risk."""
    rng = np.random.default_rng(12)
    loadings = ca.DM(
        sp.csc_matrix(rng.normal(size=(factors, n)) * (rng.random((factors, n)) < 0.3))
    )
    x, exposure = m.var(n, 1 / n, 0, 0.02), m.var(factors)
    m.zero(sum1(x) - 1, loadings @ x - exposure)
    m.within(sumsqr(exposure) + ca.dot(rng.uniform(1, 5, n), x**2), upper=0.03)
    m.objective = -ca.dot(rng.normal(0.05, 0.05, n), x)


def support_vectors(m: Model, samples: int = 4000, n: int = 25) -> None:
    """A soft-margin classifier: every row meets the same few variables."""
    rng = np.random.default_rng(13)
    a = rng.normal(size=(samples, n))
    labels = np.sign(a @ rng.normal(size=n) + rng.normal(0, 1, samples))
    w, offset, miss = m.var(n), m.var(1), m.var(samples, 1, 0)
    m.within(labels * (ca.DM(a) @ w + offset) + miss, 1)
    m.objective = sumsqr(w) / 2 + sum1(miss)


def matrix_completion(m: Model, n: int = 150, rank: int = 3) -> None:
    """Non-negative factors of a matrix of which a tenth is seen."""
    rng = np.random.default_rng(14)
    i, j = np.nonzero(rng.random((n, n)) < 0.1)
    seen = (rng.random((n, rank)) @ rng.random((rank, n)))[i, j] + rng.normal(0, 0.02, len(i))
    u, v = (m.var((n, rank), rng.random((n, rank)), 0) for _ in range(2))
    m.objective = sumsqr(sum2(u[i, :] * v[j, :]) - seen) + 0.01 * (sumsqr(u) + sumsqr(v))
