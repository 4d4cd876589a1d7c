"""A cap on emissions that grow faster than output: `python -m problems.emissions_cap`."""

from collections.abc import Callable, Sequence

import numpy as np

import powerflow_models as pm

RATES = (1.0, 0.8, 0.4, 0.4, 0.4)
"""Tonnes a MWh at low output, for each generator of case14."""
GROWTH = 1e-3
"""A unit at P MW emits rate * (P + GROWTH * P^2) tonnes an hour."""


def emissions_cap(rates: Sequence[float], most_tonnes: float) -> Callable[[pm.Model], None]:
    def piece(model: pm.Model) -> None:
        base = model.network.base_mva
        fuel = model.elementwise(
            model.pg,
            function=lambda p: base * p + GROWTH * (base * p) ** 2,
            slope=lambda p: base + 2 * GROWTH * base**2 * p,
            curvature=lambda p: 2 * GROWTH * base**2,
        )
        in_service = np.array(rates)[model.network.generators.rows]
        model.constrain("emissions", in_service @ fuel, upper=most_tonnes)

    return piece


def main() -> None:
    solution = pm.solve_opf("case14", pieces=[emissions_cap(RATES, most_tonnes=220)])
    print(f"{solution.status}: {solution.objective:.2f} $/h")
    print(f"emissions are {solution.value('emissions')[0]:.1f} t/h")
    print(f"the cap acts as a carbon price of {solution.multiplier('emissions')[0]:.2f} $/t")


if __name__ == "__main__":
    main()
