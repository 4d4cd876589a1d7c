"""Builds a case's fields from columns of values, as another library's tables give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, Branch, Bus, Gen, Table
from powerflow_models.io.fields import NEARLY_ZERO
from powerflow_models.network.elements import Complex, Indices, Vector
from powerflow_models.network.relaxations import listed

BASE_MVA = 100.0
Columns = dict[Any, Any]
"""By the column of a table: a number, a value for each row, or values by [snapshot, row]."""

_USUAL: dict[str, Columns] = {
    "bus": {Bus.TYPE: 1, Bus.AREA: 1, Bus.ZONE: 1},
    "gen": {Gen.MBASE: BASE_MVA},
    "branch": {Branch.ANGMIN: -360, Branch.ANGMAX: 360},
}


class Assembly:
    def __init__(self) -> None:
        self.fields: dict[str, Any] = {"baseMVA": BASE_MVA}
        self.varying: dict[str, Table] = {}
        """For each table, rows of a row and a column from 1, and its value in each snapshot."""

    def add(self, name: str, count: int, columns: Columns, /, **labels: Any) -> Vector:
        """Append rows, with their texts for the fields NAME_LABEL. Returns their numbers from 1."""
        columns = _USUAL.get(name, {}) | columns
        table = np.zeros((count, max(STANDARD_WIDTH.get(name, 0), max(columns) + 1)))
        rows = len(self.fields.get(name, ())) + np.arange(1.0, count + 1)
        for column, given in columns.items():
            values = np.array(given, np.float64, ndmin=2)
            if name == "gen" and column == Gen.PMAX:
                consumes = (values == 0) & (np.asarray(columns[Gen.PMIN], np.float64) < 0)
                values = np.where(consumes, NEARLY_ZERO, values)
            table[:, column] = values[0]
            if len(at := np.flatnonzero((values != values[0]).any(axis=0) & (len(values) > 1))):
                cells = np.column_stack([rows[at], 0 * at + column + 1, values[:, at].T])
                self.varying[name] = np.vstack([self.varying.get(name, cells[:0]), cells])
        self.fields[name] = np.vstack([self.fields.get(name, table[:0]), table])
        for label, texts in labels.items():
            self.fields.setdefault(f"{name}_{label}", []).extend(
                [texts] * count if isinstance(texts, str) else map(str, texts)
            )
        return rows

    def list(self, name: str, *columns: Any, where: Any = slice(None)) -> None:
        """Append to a field such as `slack_weights`."""
        table = np.column_stack(np.broadcast_arrays(*columns))[where]
        self.add(name, len(table), dict(enumerate(table.T)))

    def add_end_shunts(self, ends: Indices, admittances: Complex) -> None:
        """What a branch's two ends have beyond its charging goes to their buses, by [end, row]."""
        shunts = admittances * BASE_MVA
        np.add.at(self.fields["bus"][:, Bus.GS], ends, shunts.real)
        np.add.at(self.fields["bus"][:, Bus.BS], ends, shunts.imag)
        self.list("iron_losses", ends.ravel() + 1, shunts.real.ravel(), where=shunts.ravel() != 0)

    def finished(self) -> dict[str, Any]:
        return {key: v for key, v in self.fields.items() if np.size(v) or key in STANDARD_WIDTH}


def remarks(found: Mapping[str, Any]) -> list[str]:
    """Each text with the names that it concerns, if there are any."""
    return [
        f"{text}: {listed(list(names), 3, ', ')}" for text, names in found.items() if len(names)
    ]
