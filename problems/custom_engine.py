"""A direction engine of your own: `python -m problems.custom_engine`.

It picks the barrier parameter from how unevenly the products are spread, as LOQO does, and takes
one Newton direction towards it. The line search and every safeguard still apply.
"""

import nlpipm
from problems import hs71


def by_spread(system: nlpipm.NewtonSystem) -> nlpipm.Proposal:
    centring = 0.0
    if len(system.products):
        evenness = float(system.products.min()) / system.mean_product
        centring = 0.1 * min(0.05 * (1 - evenness) / evenness, 2.0) ** 3
    barrier = system.guard(centring * system.mean_product)
    return nlpipm.Proposal(system.newton(barrier), barrier)


if __name__ == "__main__":
    result = nlpipm.solve(hs71.build(), method=by_spread)
    print(
        f"{result.method}: {result.status}, {result.objective:.6f}, {result.iterations} iterations"
    )
