"""One quantity as a table with a row for each period and a column for each piece of equipment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from powerflow_models.network.elements import Vector
from powerflow_models.results.table import Table

_WORDS = {"generators": "gen", "branches": "branch", "dc_lines": "dcline", "storage": "storage"}


class TimeTable(Table):
    """`period`, then columns such as "bus 5" by number, or "gen 1" and "branch 1" by row from 1."""

    @classmethod
    def of(cls, labels: Sequence[str], table: str, values: Vector, buses: ArrayLike) -> "TimeTable":
        """`values` are by [period, row] of a table such as "buses", whose numbers are `buses`."""
        if table == "buses":
            headings = [f"bus {number:.0f}" for number in np.asarray(buses).tolist()]
        else:
            headings = [f"{_WORDS[table]} {row + 1}" for row in range(values.shape[1])]
        return cls(
            {"period": np.array(labels, object), **dict(zip(headings, values.T, strict=True))}
        )

    def to_pandas(self) -> Any:
        """Indexed by period, as times where the periods have dates. Needs the `pandas` extra."""
        import pandas

        frame = super().to_pandas().set_index("period")
        labels = frame.index.str.removesuffix(" (again)")
        if labels.str.fullmatch(r"(19|2[01])\d\d-\d\d-\d\d [\d:]+([+-][\d:]+)?").all():
            has_zone = bool(labels.str.contains(r":\d\d[+-]").any())
            frame.index = pandas.to_datetime(labels, format="ISO8601", utc=has_zone)
        return frame
