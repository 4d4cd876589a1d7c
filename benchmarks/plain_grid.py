"""A case in per unit, by none of the product's modelling code: for the peer and for the audit.

It covers what PGLib and the paper's cases use: quadratic costs of active power alone.
"""

import numpy as np

from powerflow_models import Case, OpfSolution


class PlainGrid:
    def __init__(self, case: Case) -> None:
        assert case.gencost is not None
        self.base = base = case.base_mva
        self.live_bus = case.bus[:, 1] != 4
        bus = case.bus[self.live_bus]
        position = {number: i for i, number in enumerate(bus[:, 0])}

        def locate(numbers: np.ndarray) -> np.ndarray:
            return np.array([position.get(number, -1) for number in numbers], dtype=int)

        at, f, t = locate(case.gen[:, 0]), locate(case.branch[:, 0]), locate(case.branch[:, 1])
        self.live_gen = (case.gen[:, 7] > 0) & (at >= 0)
        self.live_branch = (case.branch[:, 10] != 0) & (f >= 0) & (t >= 0)
        gen, branch = case.gen[self.live_gen], case.branch[self.live_branch]
        self.at, self.f, self.t = at[self.live_gen], f[self.live_branch], t[self.live_branch]

        self.cost = np.zeros((len(gen), 3))
        for coefficients, row in zip(self.cost, case.gencost[self.live_gen], strict=True):
            if row[0] != 2 or row[3] > 3:
                raise ValueError(f"{case.name} has a cost that is not quadratic")
            coefficients[3 - int(row[3]) :] = row[4 : 4 + int(row[3])]
        self.cost *= [base**2, base, 1]

        series = 1 / (branch[:, 2] + 1j * branch[:, 3])
        tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
        self.ytt = series + 0.5j * branch[:, 4]
        self.yff, self.yft, self.ytf = self.ytt / abs(tap) ** 2, -series / tap.conj(), -series / tap
        self.load = (bus[:, 2] + 1j * bus[:, 3]) / base
        self.shunt = (bus[:, 4] + 1j * bus[:, 5]) / base
        self.references, self.va = np.flatnonzero(bus[:, 1] == 3), np.radians(bus[:, 8])
        self.vm_min, self.vm_max = bus[:, 12], bus[:, 11]
        self.p_min, self.p_max, self.q_min, self.q_max = gen[:, [9, 8, 4, 3]].T / base
        self.rating = np.where(branch[:, 5] > 0, branch[:, 5] / base, np.inf)
        low, high = branch[:, 11], branch[:, 12]
        unset = (low == 0) & (high == 0)
        self.angle_min = np.where(unset | (low <= -360), -np.inf, np.radians(low))
        self.angle_max = np.where(unset | (high >= 360), np.inf, np.radians(high))


AUDIT_LIMIT = 1e-5


def audit(solution: OpfSolution) -> float:
    """The worst violation, in per unit or radians, or the relative error of the reported cost."""
    grid = PlainGrid(solution.case)
    vm, va = solution.buses.vm[grid.live_bus], np.radians(solution.buses.va[grid.live_bus])
    pg, qg = (solution.generators[name][grid.live_gen] / grid.base for name in ("pg", "qg"))
    v = vm * np.exp(1j * va)
    from_end = v[grid.f] * (grid.yff * v[grid.f] + grid.yft * v[grid.t]).conj()
    to_end = v[grid.t] * (grid.ytf * v[grid.f] + grid.ytt * v[grid.t]).conj()
    balance = grid.load + grid.shunt.conj() * vm**2
    for buses, power in ((grid.f, from_end), (grid.t, to_end), (grid.at, -(pg + 1j * qg))):
        np.add.at(balance, buses, power)
    cost = ((grid.cost[:, 0] * pg + grid.cost[:, 1]) * pg + grid.cost[:, 2]).sum()
    excesses = [abs(balance), [abs(cost - solution.objective) / max(1, abs(cost))]]
    for low, value, high in (
        (grid.vm_min, vm, grid.vm_max),
        (grid.p_min, pg, grid.p_max),
        (grid.q_min, qg, grid.q_max),
        (grid.angle_min, va[grid.f] - va[grid.t], grid.angle_max),
        (0, np.maximum(abs(from_end), abs(to_end)), grid.rating),
    ):
        excesses += [low - value, value - high]
    return float(np.concatenate(excesses).max())
