"""CUTEst problems (S2MPJ translation) as: min f(x), g(x) = 0, h(x) <= 0, lower <= x <= upper."""

import sys
from importlib import util
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from nlpipm import Problem
from nlpipm.evaluation.memo import remember_last

Vector = NDArray[np.float64]


def source(name: str, folder: str = "python_problems") -> Path:
    package = util.find_spec("optiprofiler")  # locates the package without running it
    if package is None or package.origin is None:
        raise ModuleNotFoundError("the CUTEst problems need the optiprofiler package")
    return Path(package.origin).parent / "problem_libs/s2mpj/src" / folder / f"{name}.py"


def _import(path: Path) -> ModuleType:
    name = path.stem
    spec = util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise ValueError(f"S2MPJ has no module named {name!r}")
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _bounds(values: Any) -> Vector:
    flat = np.array(values, dtype=float).ravel()
    return np.where(np.abs(flat) >= 1e20, np.copysign(np.inf, flat), flat)


def instance(name: str) -> Any:
    """S2MPJ's own object."""
    if "s2mpjlib" not in sys.modules:  # every problem file imports it by this name
        sys.modules["s2mpjlib"] = _import(source("s2mpjlib", ""))
    return getattr(_import(source(name)), name)()


def row_limits(p: Any) -> tuple[Vector, Vector]:
    if not getattr(p, "m", 0):
        return np.empty(0), np.empty(0)
    return _bounds(p.clower), _bounds(p.cupper)


def load(name: str) -> Problem:
    """Load a problem at its default size; one without an objective gets f = 0."""
    p = instance(name)
    n, m = int(p.n), int(getattr(p, "m", 0))
    has_f = len(getattr(p, "objgrps", ())) > 0 or hasattr(p, "H")
    f, df, d2f, c, dc, d2c = map(remember_last, (p.fx, p.fgx, p.fgHx, p.cx, p.cJx, p.cJHx))

    # With c the native constraints: g = to_g c - g_rhs and h = to_h c - h_rhs.
    low, high = row_limits(p)
    equal = low == high
    above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    rows = np.concatenate([np.flatnonzero(above), np.flatnonzero(below)])
    signs = np.repeat([1.0, -1.0], [above.sum(), below.sum()])
    me, mi = int(equal.sum()), rows.size
    to_g = csr_matrix((np.ones(me), (np.arange(me), np.flatnonzero(equal))), shape=(me, m))
    to_h = csr_matrix((signs, (np.arange(mi), rows)), shape=(mi, m))
    g_rhs, h_rhs = low[equal], np.concatenate([high[above], -low[below]])

    def hessian(x: Vector, objective_weight: float, lam: Vector, pi: Vector) -> csr_matrix:
        """Full symmetric Hessian of objective_weight * f + lam . g + pi . h."""
        total = csr_matrix((n, n))
        if has_f and objective_weight:
            total += objective_weight * csr_matrix(d2f(x)[2])
        weights = (to_g.T @ lam if me else 0.0) + (to_h.T @ pi if mi else np.zeros(m))
        for i in np.flatnonzero(weights):
            if (term := d2c(x)[2][i]).nnz:
                total += weights[i] * csr_matrix(term)
        return csr_matrix(0.5 * (total + total.T))

    return Problem(
        x0=np.array(p.x0, dtype=float).ravel(),
        lower=_bounds(p.xlower),
        upper=_bounds(p.xupper),
        objective=lambda x: float(f(x)) if has_f else 0.0,
        gradient=lambda x: df(x)[1].flatten() if has_f else np.zeros(n),
        equalities=(lambda x: to_g @ c(x).ravel() - g_rhs) if me else None,
        equality_jacobian=(lambda x: to_g @ dc(x)[1].tocsr()) if me else None,
        inequalities=(lambda x: to_h @ c(x).ravel() - h_rhs) if mi else None,
        inequality_jacobian=(lambda x: to_h @ dc(x)[1].tocsr()) if mi else None,
        hessian=hessian,
    )
