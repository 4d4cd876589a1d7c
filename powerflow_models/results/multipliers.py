"""Prices and the multipliers of the limits, in MATPOWER's units and signs."""

import numpy as np

from nlpipm import Result
from powerflow_models.model.formulation import Opf
from powerflow_models.model.pieces.angle_limits import limited_branches
from powerflow_models.model.pieces.dc_lines import limit_gain
from powerflow_models.model.pieces.flow_limits import rated_branches
from powerflow_models.model.pieces.unit_limits import sloped_edges
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.results.equipment_tables import Columns


class Multipliers:
    def __init__(self, opf: Opf, result: Result) -> None:
        self._opf, self._result, self._model = opf, result, opf.problem.model
        self._network, self._base = self._model.network, self._model.network.base_mva
        self._stacked = np.concatenate([result.lam, result.pi])

    def of_rows(self, name: str) -> Vector:
        return self._stacked[self._opf.problem.rows.get(name, slice(0))].copy()

    def of_bounds(self, name: str) -> tuple[Vector, Vector]:
        """Of the lower and the upper bounds of some variables, be they hard or soft."""
        if name not in self._model.variables:
            return np.empty(0), np.empty(0)
        indices = self._model.variables[name].indices
        lower, upper = self._result.z_lower[indices], self._result.z_upper[indices]
        for side, values in ((f"{name}_min", lower), (f"{name}_max", upper)):
            if side in self._model.slacks:
                values[self._model.slacks[side].positions] += self.of_rows(side)
        return _netted(upper - lower)

    def by_name(self, name: str) -> Vector:
        """Positive where an upper bound binds, negative where a lower one does."""
        if name in self._model.variables:
            lower, upper = self.of_bounds(name)
            return upper - lower
        if name not in self._model.sides:
            return self.of_rows(name)
        net = np.zeros(len(self._model.expressions[name]))
        for side, entries in self._model.sides[name].items():
            net[entries] += (-1 if side == "lower" else 1) * self.of_rows(f"{name}.{side}")
        return net

    def buses(self) -> Columns:
        prices = self.of_rows("balance").reshape(len(self._network.buses), -1).T / self._base
        active, reactive = (prices[0], np.zeros(prices.size)) if is_dc(self._network) else prices
        if self._opf.formulation.objective == "losses":
            active = active - 1  # of the generation that one more MW takes, that MW is no loss
        lower, upper = self.of_bounds("vm")
        return {"lmp": active, "lmp_q": reactive, "mu_vmax": upper, "mu_vmin": lower}

    def generators(self) -> Columns:
        p, q = self.by_name("pg"), self.by_name("qg")
        if "capability" in self._model.inequalities:
            # MATPOWER counts a sloped edge as part of the limits on P and on Q.
            edges, pull = sloped_edges(self._network.generators), self.of_rows("capability")
            np.add.at(p, edges.unit, pull * edges.by_p)
            np.add.at(q, edges.unit, pull * edges.by_q)
        (p_min, p_max), (q_min, q_max) = _netted(p / self._base), _netted(q / self._base)
        return {"mu_pmax": p_max, "mu_pmin": p_min, "mu_qmax": q_max, "mu_qmin": q_min}

    def branches(self) -> Columns:
        rated, (below, above) = rated_branches(self._network), limited_branches(self._network)
        flow = self.of_rows("flow").reshape(2, -1) / self._base
        if "flow" in self._model.slacks and not is_dc(self._network):
            # The slope of a squared row grows with the overload.
            overload = self._result.x[self._model.slacks["flow"].variables]
            flow *= 1 + overload / self._network.branches.rating[rated]
        return {
            "mu_sf": self._on_branches(rated, flow[0]),
            "mu_st": self._on_branches(rated, flow[1]),
            "mu_angmin": self._on_branches(below, np.radians(self.of_rows("angle_min"))),
            "mu_angmax": self._on_branches(above, np.radians(self.of_rows("angle_max"))),
        }

    def dc_lines(self) -> Columns:
        lines, columns = self._network.dc_lines, {}
        for name, heading in (("dc_pf", "mu_p{}"), ("dc_qf", "mu_q{}f"), ("dc_qt", "mu_q{}t")):
            for side, values in zip(("min", "max"), self.of_bounds(name), strict=True):
                columns[heading.format(side)] = values / self._base
        columns["mu_pmin"] /= limit_gain(lines, lines.p_min)
        columns["mu_pmax"] /= limit_gain(lines, lines.p_max)
        return columns

    def _on_branches(self, chosen: Indices, values: Vector) -> Vector:
        column = np.zeros(len(self._network.branches))
        column[chosen] = values
        return column


def _netted(net: Vector) -> tuple[Vector, Vector]:
    return np.maximum(-net, 0.0), np.maximum(net, 0.0)
