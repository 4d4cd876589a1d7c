"""Spinning reserve, bought along with energy: `python -m problems.reserve_requirement`."""

from collections.abc import Callable, Sequence

import numpy as np

import powerflow_models as pm

OFFERS = (1.0, 2.0, 6.0, 7.0, 8.0)
"""$/h for a MW of reserve, for each generator of case14."""


def reserve_requirement(offers: Sequence[float], least_mw: float) -> Callable[[pm.Model], None]:
    def piece(model: pm.Model) -> None:
        units, base = model.network.generators, model.network.base_mva
        # Variables solve best in per unit; an expression can then be in any unit.
        reserve = base * model.linear(model.add_variables("reserve", np.zeros(len(units)), lower=0))
        output = base * model.linear(model.pg)
        model.constrain("headroom", output + reserve, upper=base * units.p_max)
        model.constrain("requirement", reserve.sum(), lower=least_mw)
        model.add_cost("reserve_cost", np.array(offers)[units.rows] @ reserve)

    return piece


def main() -> None:
    solution = pm.solve_opf("case14", pieces=[reserve_requirement(OFFERS, least_mw=300)])
    print(f"{solution.status}: {solution.objective:.2f} $/h")
    print(f"reserves in MW: {np.round(solution.value('reserve') * solution.case.base_mva, 1)}")
    print(f"the price of reserve is {-solution.multiplier('requirement')[0]:.2f} $/h a MW")


if __name__ == "__main__":
    main()
