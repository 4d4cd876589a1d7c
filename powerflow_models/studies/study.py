"""Change a case and solve it again."""

from collections import deque
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from powerflow_models.analyses.opf import OpfSolution
from powerflow_models.analyses.saved_start import StartSource, read_start
from powerflow_models.case import Branch, Bus, Case, Cost, CostModel, Gen
from powerflow_models.io import CaseSource, load_case
from powerflow_models.model.carry_over import WarmStart, warm_start_of
from powerflow_models.model.formulation import Opf
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.studies.resolve import Settings, resolve

_MOST_SOLUTIONS, _MOST_BUSES = 32, 500_000  # the second, in all, is about 100 MB
_LOAD = [Bus.PD, Bus.QD]


class Study:
    """A case to change and solve again, each time from an earlier solution.

    The options are those of `solve_opf`. Buses go by their numbers, and generators and branches
    by their rows, from 0; give one or several. Powers are in MW, MVAr and MVA.
    """

    case: Case
    """The study's own copy. Its tables may also be edited directly."""

    def __init__(
        self, case: CaseSource, *, warm_start: StartSource | None = None, **options: Any
    ) -> None:
        self._settings = Settings.of(options)
        self._original = load_case(case).copy()
        first = None if warm_start is None else read_start(warm_start, self._original)
        self._memory = _Memory(len(self._original.bus), first)
        self._solver = self._settings.solver()
        self._last: Opf | None = None
        self.reset()

    def solve(self, *, warm: bool = True) -> OpfSolution:
        start = self._memory.nearest(self.case) if warm else None
        opf, solution = resolve(self.case, self._settings, self._solver, start, self._last)
        if solution.success:
            self._last = opf
            self._memory.keep(self.case, warm_start_of(solution.problem, solution.result))
        return solution

    def reset(self) -> Self:
        """Undo every change. The warm start is kept."""
        self.case = self._original.copy()
        return self

    def scale_load(self, factor: ArrayLike, buses: ArrayLike | None = None) -> Self:
        """Set active and reactive loads to a multiple of the original case's, by default all."""
        rows = np.arange(len(self.case.bus)) if buses is None else self._bus_rows(buses)
        original, factors = self._original.bus[rows], _for_each("factor", factor, rows)
        loads = {column: factors * original[:, column] for column in (Bus.PD, Bus.QD)}
        return self._set("bus", rows, loads)

    def set_bus(
        self,
        buses: ArrayLike,
        *,
        pd: ArrayLike | None = None,
        qd: ArrayLike | None = None,
        vmin: ArrayLike | None = None,
        vmax: ArrayLike | None = None,
    ) -> Self:
        changes = {Bus.PD: pd, Bus.QD: qd, Bus.VMIN: vmin, Bus.VMAX: vmax}
        return self._set("bus", self._bus_rows(buses), changes)

    def set_generator(
        self,
        rows: ArrayLike,
        *,
        pmin: ArrayLike | None = None,
        pmax: ArrayLike | None = None,
        qmin: ArrayLike | None = None,
        qmax: ArrayLike | None = None,
        in_service: ArrayLike | None = None,
    ) -> Self:
        changes = {Gen.PMIN: pmin, Gen.PMAX: pmax, Gen.QMIN: qmin, Gen.QMAX: qmax}
        return self._set("gen", self._rows("gen", rows), changes | {Gen.STATUS: in_service})

    def set_branch(
        self,
        rows: ArrayLike,
        *,
        rate_a: ArrayLike | None = None,
        in_service: ArrayLike | None = None,
    ) -> Self:
        changes = {Branch.RATE_A: rate_a, Branch.STATUS: in_service}
        return self._set("branch", self._rows("branch", rows), changes)

    def set_cost(
        self,
        rows: ArrayLike,
        *,
        linear: ArrayLike,
        quadratic: ArrayLike = 0.0,
        constant: ArrayLike = 0.0,
    ) -> Self:
        """Replace the whole cost of some generators' active power by a polynomial in MW."""
        units = self._rows("gen", rows)
        if (old := self.case.gencost) is None:
            raise ValueError("the case has no gencost table to change")
        terms = {"quadratic": quadratic, "linear": linear, "constant": constant}
        data = np.column_stack([_for_each(name, given, units) for name, given in terms.items()])
        table = np.pad(old.astype(float), ((0, 0), (0, max(Cost.DATA + 3 - old.shape[1], 0))))
        table[units, Cost.MODEL], table[units, Cost.COUNT] = CostModel.POLYNOMIAL, 3
        table[units, Cost.DATA :] = 0.0
        table[units, Cost.DATA : Cost.DATA + 3] = data
        self.case.gencost = table
        return self

    def __repr__(self) -> str:
        return f"<Study of {self.case.name}>"

    def _set(self, name: str, rows: Indices, changes: dict[Any, Any]) -> Self:
        """Every value is checked before any is written."""
        checked = {
            column: _for_each(column.name.lower(), given, rows)
            for column, given in changes.items()
            if given is not None
        }
        setattr(self.case, name, table := np.asarray(getattr(self.case, name), np.float64))
        for column, values in checked.items():
            table[rows, column] = values
        return self

    def _bus_rows(self, numbers: ArrayLike) -> Indices:
        if np.asarray(numbers).dtype == bool:
            raise TypeError("give each bus by its number, not by a mask")
        row_of = {number: row for row, number in enumerate(self.case.bus[:, Bus.NUMBER].tolist())}
        try:
            return np.array([row_of[number] for number in np.ravel(numbers).tolist()], np.intp)
        except KeyError as missing:
            raise ValueError(f"{self.case.name} has no bus {missing}") from None

    def _rows(self, name: str, given: ArrayLike) -> Indices:
        rows, count = np.ravel(given), len(getattr(self.case, name))
        if rows.size and rows.dtype.kind not in "iu":
            raise TypeError(f"rows must be integers, not {rows.dtype}")
        for row in rows[(rows < 0) | (rows >= count)]:
            raise ValueError(f"there is no {name} row {row}; the case has {count}, counted from 0")
        return rows.astype(np.intp)


class _Memory:
    """Load rises and falls, so an earlier hour is often nearer than the last one."""

    def __init__(self, buses: int, first: WarmStart | None) -> None:
        self._last = first
        self._rest: list[Vector] = []
        """All the data but the loads, which the solutions in `_recent` share."""
        room = min(_MOST_SOLUTIONS, 1 + _MOST_BUSES // max(buses, 1))
        self._recent: deque[tuple[Vector, WarmStart]] = deque(maxlen=room)

    def keep(self, case: Case, start: WarmStart) -> None:
        if not self._differs_only_in_load(case):
            self._recent.clear()
            self._rest = [np.array(table) for table in _rest(case)]
        self._last = start
        self._recent.appendleft((case.bus[:, _LOAD], start))

    def nearest(self, case: Case) -> WarmStart | None:
        if not self._differs_only_in_load(case):
            return self._last
        load = case.bus[:, _LOAD]
        return min(self._recent, key=lambda kept: np.abs(kept[0] - load).sum())[1]

    def _differs_only_in_load(self, case: Case) -> bool:
        rest = _rest(case)
        return len(rest) == len(self._rest) and all(map(np.array_equal, rest, self._rest))


def _rest(case: Case) -> list[Vector]:
    bus = np.atleast_2d(case.bus)
    tables = bus[:, : Bus.PD], bus[:, Bus.QD + 1 :], case.gen, case.branch, case.gencost
    return [table for table in (*tables, case.dcline) if table is not None]


def _for_each(name: str, given: ArrayLike, rows: Indices) -> Vector:
    try:
        return np.broadcast_to(np.asarray(given, np.float64), rows.shape)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be one number, or one for each of {len(rows)}") from None
