"""Solve one horizon, with storage that never charges and discharges at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlpipm import Solver
from powerflow_models.analyses.diagnosis.infeasibility import diagnose_failure
from powerflow_models.analyses.opf import solve_built
from powerflow_models.analyses.schedule.causes import by_period, named, shortfall
from powerflow_models.analyses.schedule.directions import guesses, waste
from powerflow_models.model.carry_over import WarmStart, map_start, warm_start_of
from powerflow_models.model.formulation import Formulation, Opf
from powerflow_models.model.schedule.build import SchedulePiece, Ties, build_schedule
from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.model.schedule.ties import CHARGES, DISCHARGES, EITHER
from powerflow_models.network.elements import Indices, Mask
from powerflow_models.results.opf import OpfResults
from powerflow_models.results.period_tables import period_tables, storage_values
from powerflow_models.results.schedule_records import ScheduleDiagnosis, Window

_SIGNS_OF_SURPLUS = ("pg_min", "storage_energy", "ramp.")
_MOST_ROUNDS = 3
"""Of choosing directions only where they are needed. After that, all are chosen."""


@dataclass
class HorizonSolver:
    solver: Solver
    formulation: Formulation
    pieces: Sequence[SchedulePiece]
    diagnose: bool
    began: float
    """By `time.perf_counter`. The time limit is for all the solves since then."""
    _last: Opf | None = None
    _custom_names: Sequence[str] = ()
    _iterations: int = 0

    def solve(
        self, horizon: Horizon, kept: int, warm: WarmStart | None
    ) -> tuple[Window, WarmStart]:
        """The results of the first `kept` periods, and a start for a horizon like this one."""
        self._iterations = 0
        found = relaxed = self._attempt(horizon, None, warm, self.diagnose)
        if found.success and self._wasteful(horizon, found).any():
            found = self._exclusive(horizon, relaxed)
        elif self._advice_wastes(horizon, found):
            gain = horizon.storage.gain(*storage_values(found, horizon)[:2])
            directions = np.where(gain >= 0, CHARGES, DISCHARGES)
            found = relaxed = self._attempt(horizon, directions, None, self.diagnose)
        model, diagnosis = found.problem.model, _diagnosis(found, horizon)
        periods = horizon.periods[:kept] if found.success else horizon.periods
        columns = period_tables(found, horizon)
        violations = by_period(found.violations, found, horizon)
        names = self._custom_names
        window = Window(
            periods=periods,
            status=found.status,
            iterations=self._iterations,
            columns={name: values[: len(periods)].copy() for name, values in columns.items()},
            violations=tuple(change for change in violations if change.period in periods),
            diagnosis=diagnosis,
            gap=found.objective - relaxed.objective if self._is_worse(found, relaxed) else 0.0,
            values={name: found.value(name).tolist() for name in names},
            multipliers={
                name: found.multiplier(name).tolist()
                for name in names
                if name in model.sides or name not in model.expressions
            },
        )
        return window, warm_start_of(relaxed.problem, relaxed.result)

    def _attempt(
        self, horizon: Horizon, directions: Indices | None, warm: WarmStart | None, diagnose: bool
    ) -> OpfResults:
        ties = Ties(horizon, self.formulation, self.pieces, directions)
        opf = self._last = build_schedule(ties, like=self._last if warm else None)
        network, self._custom_names = opf.problem.model.network, ties.custom_names
        began, solver = self.began, self.solver
        # A custom piece can bring power that the sums know nothing of.
        if not self.pieces and (proof := shortfall(horizon, network, self.formulation)):
            asked = diagnose_failure(opf, solver.options, proof, None, began, search=diagnose)
            found = OpfResults(asked.opf, asked.results, 0.0, asked.diagnosis)
        else:
            start = map_start(warm, opf.problem) if warm else None
            found = solve_built(opf, solver, warm_start=start, diagnose=diagnose, began=began)
        self._iterations += found.iterations
        return found

    def _exclusive(self, horizon: Horizon, relaxed: OpfResults) -> OpfResults:
        """The best of a few choices of direction. The relaxed cost bounds what any could reach."""
        charge, discharge, _ = storage_values(relaxed, horizon)
        prices = relaxed.buses.lmp.reshape(len(horizon), -1)[:, horizon.storage.bus_row]
        best, tried = None, set()
        for guess in guesses(horizon, charge, discharge, prices / horizon.hours[:, None]):
            if guess.tobytes() in tried:
                continue
            tried.add(guess.tobytes())
            found = self._following(horizon, guess, relaxed)
            if found.success and (best is None or self._is_worse(best, found)):
                best = found
            if best and not self._is_worse(best, relaxed):
                break
        return best or self._attempt(horizon, guess, None, self.diagnose)

    def _following(self, horizon: Horizon, guess: Indices, found: OpfResults) -> OpfResults:
        """Impose the guess where energy is wasted, until none is."""
        imposed = np.zeros(guess.shape, bool)
        for round_ in range(_MOST_ROUNDS + 1):
            if not found.success or not (wasteful := self._wasteful(horizon, found)).any():
                break
            imposed |= wasteful | (round_ == _MOST_ROUNDS)
            warm = warm_start_of(found.problem, found.result)
            found = self._attempt(horizon, np.where(imposed, guess, EITHER), warm, False)
        return found

    def _advice_wastes(self, horizon: Horizon, found: OpfResults) -> bool:
        """Whether a diagnosis counts on storage to waste a surplus, which no schedule may do."""
        changes = found.diagnosis.relaxations if found.diagnosis else ()
        is_surplus = any(change.kind.startswith(_SIGNS_OF_SURPLUS) for change in changes)
        return is_surplus and bool(self._wasteful(horizon, found).any())

    def _wasteful(self, horizon: Horizon, found: OpfResults) -> Mask:
        """An interior point leaves a trace of both. Within the tolerance, they are netted."""
        charge, discharge, _ = storage_values(found, horizon)
        allowed = self.solver.options.tolerance * horizon.case.base_mva
        return waste(horizon.storage, charge, discharge) > allowed

    def _is_worse(self, found: OpfResults, other: OpfResults) -> bool:
        margin = self.solver.options.tolerance * max(abs(other.objective), 1.0)
        return bool(found.objective > other.objective + margin)


def _diagnosis(found: OpfResults, horizon: Horizon) -> ScheduleDiagnosis | None:
    if found.diagnosis is None:
        return None
    changes = by_period(found.diagnosis.relaxations, found, horizon)
    cause, proven = found.diagnosis.cause, found.diagnosis.proven
    if not proven:
        periods = sorted({change.period for change in changes if change.period is not None})
        where = f" in {named([horizon.series.labels[at] for at in periods])}" if periods else ""
        cause = f"no schedule was found that meets every limit{where}"
    return ScheduleDiagnosis(cause=cause, proven=proven, relaxations=changes)
