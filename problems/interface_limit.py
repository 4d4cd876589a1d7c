"""A limit on the MW that leave a group of buses: `python -m problems.interface_limit`."""

from collections.abc import Callable, Sequence

import numpy as np

import powerflow_models as pm


def interface_limit(buses: Sequence[int], most_mw: float) -> Callable[[pm.Model], None]:
    def piece(model: pm.Model) -> None:
        branches, inside = model.network.branches, model.bus_positions(buses)
        starts, ends = np.isin(branches.from_bus, inside), np.isin(branches.to_bus, inside)
        leaving, _ = model.active_flows(np.flatnonzero(starts & ~ends))
        _, also_leaving = model.active_flows(np.flatnonzero(ends & ~starts))
        export = model.network.base_mva * (leaving.sum() + also_leaving.sum())
        model.constrain("interface", export, upper=most_mw)

    return piece


def main() -> None:
    solution = pm.solve_opf("case14", pieces=[interface_limit([1, 2], most_mw=150)])
    print(f"{solution.status}: {solution.objective:.2f} $/h")
    print(f"buses 1 and 2 export {solution.value('interface')[0]:.1f} MW")
    print(f"one more MW of the interface is worth {solution.multiplier('interface')[0]:.2f} $/h")


if __name__ == "__main__":
    main()
