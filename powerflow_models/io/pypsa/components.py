"""A network's active components and their values, and what of them a case cannot hold."""

from typing import Any

import numpy as np

from powerflow_models.io.assembly import remarks
from powerflow_models.io.libraries import imported, quietly
from powerflow_models.io.limits import SourceError
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.validation import warn

_PASSIVE = ("Bus", "Line", "LineType", "Transformer", "TransformerType", "ShuntImpedance")
_SIZE = {"Line": "s_nom", "Transformer": "s_nom", "Store": "e_nom"}
_IGNORED = {
    "Generator": "e_sum_min e_sum_max p_init",
    "Link": "ramp_limit_up ramp_limit_down",
    "StorageUnit": "state_of_charge_set p_dispatch_set p_store_set spill_cost "
    "marginal_cost_quadratic",
    "Store": "e_set marginal_cost_quadratic",
    "Line": "v_ang_min v_ang_max",
    "Transformer": "v_ang_min v_ang_max",
}
_REFUSED = {"Link": "delay", "StorageUnit": "sign", "Store": "sign", "ShuntImpedance": "sign"}


class Component:
    """The active rows of one table. `component["p_set"]` is by [snapshot, row], or one such row."""

    def __init__(self, source: "Source", kind: str) -> None:
        self.kind, self._source, self._own = kind, source, source.network.components[kind]
        static = (source.passive.components[kind] if kind in _PASSIVE else self._own).static
        self.static = static[static.active] if "active" in static else static
        self.names = self.static.index

    def __len__(self) -> int:
        return len(self.static)

    def __getitem__(self, name: str) -> Vector:
        return self.get(name, np.nan)

    def get(self, name: str, default: float) -> Vector:
        values = np.full((1, len(self)), self.static.get(name, default), np.float64)
        series = self._own.dynamic.get(name)
        if series is not None and len(given := series.columns.intersection(self.names)):
            values = values.repeat(len(self._source.snapshots), axis=0)
            values[:, self.names.get_indexer(given)] = series.loc[self._source.snapshots, given]
        return np.where(np.isnan(values), default, values)

    def steady(self, name: str) -> Vector:
        """In the first snapshot, for what cannot vary here."""
        values = self[name]
        varies = ~np.isclose(values, values[0], equal_nan=True).all(axis=0)
        self.warn(varies, f"{name} varies, but its first value applies throughout")
        return values[0]

    def buses(self, column: str = "bus") -> Indices:
        rows = self._source.network.buses.index.get_indexer(self.static[column])
        self.refuse(rows < 0, f"{column} is not a bus of the network")
        return np.asarray(rows, np.intp)

    def size(self) -> Vector:
        name = _SIZE.get(self.kind, "p_nom")
        extendable, solved = self[f"{name}_extendable"][0] > 0, self._source.network.is_solved
        self.warn(extendable, f"extendable capacity is fixed at {name}{'_opt' * solved}, for free")
        return np.where(extendable & solved, self[f"{name}_opt"], self[name])[0]

    def planned(self, result: str) -> Vector:
        """The power that is set, or else the one that PyPSA last found."""
        return np.where(np.isnan(self["p_set"]), self.get(result, 0.0), self["p_set"])

    def limits(self, size: Vector) -> list[Vector]:
        committable = self.get("committable", 0)[0] > 0
        self.warn(committable, "commitment is fixed at its status, or else on, without its costs")
        on = np.where(committable, self.get("status", 1).round(), 1)
        shares = (self[name] * on for name in ("p_min_pu", "p_max_pu"))
        return [share * np.where(share == 0, 0, size) for share in shares]

    def changed(self, name: str) -> Any:
        default = float(self._own.defaults.default.get(name, np.nan))
        return ~np.isclose(self[name], default, equal_nan=True).all(axis=0)

    def remarks(self, chosen: Any, text: str) -> list[str]:
        return remarks({text: [f"{self.kind} {name}" for name in self.names[chosen]]})

    def warn(self, chosen: Any, text: str) -> None:
        for remark in self.remarks(chosen, text):
            warn(self._source.name, remark)

    def refuse(self, chosen: Any, text: str) -> None:
        for remark in self.remarks(chosen, text):
            raise SourceError(remark)


class Source:
    """The network is left as it is."""

    def __init__(self, network: Any, name: str, snapshot: Any) -> None:
        self.network, self.name, self.snapshots = network, name, network.snapshots
        if network.has_scenarios or network.has_investment_periods:
            raise SourceError("scenarios and investment periods are not modelled; pick one")
        if snapshot is not None:
            if len(chosen := self.snapshots[self.snapshots == snapshot]) != 1:
                raise SourceError(f"there is no snapshot {snapshot!r}")
            self.snapshots = chosen
        with quietly("pypsa", "PyPSA cannot work out the impedances"):  # which it does in place
            self.passive = imported("pypsa", "pypsa").Network()
            for kind in _PASSIVE:
                self.passive.components[kind].static = network.components[kind].static.copy()
            self.passive.calculate_dependent_values()
        for kind in {"Process", "GlobalConstraint"} & set(network.all_components):
            others = Component(self, kind)
            say = others.refuse if kind == "Process" else others.warn
            say(slice(None), "this is not modelled")

    def __getitem__(self, kind: str) -> Component:
        component = Component(self, kind)
        for name in _REFUSED.get(kind, "").split():
            component.refuse(component.changed(name), f"{name} is not modelled")
        for name in _IGNORED.get(kind, "").split():
            component.warn(component.changed(name), f"{name} is ignored")
        return component
