"""Count evaluations on portfolios without derivatives: `python -m benchmarks.evaluations`."""

import argparse
from typing import Any

import numpy as np
from scipy.optimize import minimize

import nlpipm
from benchmarks.reporting import markdown_table, publish_page

ASSETS = 300

PAGE = """# Evaluations without derivatives

`python -m benchmarks.evaluations --write` writes this page. Each portfolio has {assets} assets with
invented figures, weights from 0 to 1 that sum to 1, and an even start. Both solvers run through
`scipy.optimize.minimize` with no derivatives and their default options, and the counts are of the
objective. SLSQP stops once f changes by less than 1e-6, whatever its size; the excess is how far
its f then lies above nlpipm's, relatively. The last column gives it `ftol=1e-10`.

{table}

nlpipm saves evaluations on the weights that rest on a bound, so it does best where few assets are
held.
"""


def portfolios(size: int) -> dict[str, dict[str, Any]]:
    """The arguments of `minimize`, by name."""
    random = np.random.default_rng(0)
    returns, loadings = random.uniform(0.02, 0.15, size), random.normal(size=(size, size))
    dense = loadings @ loadings.T / size + 0.1 * np.eye(size)
    factors = 0.01 * loadings[:, :10] @ loadings[:, :10].T + np.diag(
        random.uniform(0.01, 0.09, size)
    )
    budget = {"type": "eq", "fun": lambda w: w.sum() - 1}
    target = {"type": "ineq", "fun": lambda w: returns @ w - 0.11}
    kinds = {
        "Risk less return, dense": (lambda w: w @ dense @ w - returns @ w, [budget]),
        "Risk less return, ten factors": (lambda w: w @ factors @ w - 0.5 * returns @ w, [budget]),
        "Least risk, dense": (lambda w: w @ dense @ w, [budget]),
        "Least risk for a return, ten factors": (lambda w: w @ factors @ w, [budget, target]),
        "Sharpe ratio, ten factors": (lambda w: -returns @ w / np.sqrt(w @ factors @ w), [budget]),
    }
    common = {"x0": np.full(size, 1 / size), "bounds": [(0, 1)] * size}
    return {name: {"fun": f, "constraints": rows, **common} for name, (f, rows) in kinds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="write the page in docs/")
    arguments, rows = parser.parse_args(), []
    for name, problem in portfolios(ASSETS).items():
        ours = minimize(**problem, method=nlpipm.scipy_method)
        theirs = minimize(**problem, method="SLSQP")
        tight = minimize(**problem, method="SLSQP", options={"ftol": 1e-10})
        counts = [f"{r.nfev:,}{'' if r.success else ' (failed)'}" for r in (ours, theirs, tight)]
        excess = (theirs.fun - ours.fun) / abs(ours.fun)
        held, ratio = np.count_nonzero(ours.x > 1e-5), ours.nfev / theirs.nfev
        rows.append([name, held, *counts[:2], f"{ratio:.2f}", f"{excess:.0e}", counts[2]])
    headings = ["Portfolio", "Held", "nlpipm", "SLSQP", "Ratio", "SLSQP's excess", "SLSQP, tight"]
    page = PAGE.format(assets=ASSETS, table=markdown_table(headings, rows))
    publish_page("evaluations", page, arguments.write)


if __name__ == "__main__":
    main()
