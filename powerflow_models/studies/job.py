"""Solve one scenario of a batch. The result depends on the job and the scenario alone."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from powerflow_models.analyses.opf import OpfSolution
from powerflow_models.case import Bus, BusType, Case
from powerflow_models.io.series.reader import TimeSeries
from powerflow_models.model.carry_over import WarmStart
from powerflow_models.model.formulation import Opf, build_opf
from powerflow_models.network.elements import Network, Vector
from powerflow_models.network.relaxations import listed
from powerflow_models.output.json_file import to_json
from powerflow_models.studies.batch_store import packed
from powerflow_models.studies.resolve import Settings, resolve
from powerflow_models.studies.scenario import Outcome, Row, Scenario


@dataclass(frozen=True)
class Job:
    """What every scenario shares. It is sent to each worker once."""

    base: Case | None
    warm: WarmStart | None
    settings: Settings
    keeps_solutions: bool
    quantities: Sequence[str]
    """Those to keep of each solution, such as "buses.lmp"."""
    series: TimeSeries | None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A worker that lacks the back end must refuse the job, not call its scenarios invalid."""
        self.__dict__.update(state)
        self.settings.solver().close()

    def run(self, scenario: Scenario) -> Outcome:
        began, document, readings = time.perf_counter(), None, None
        try:
            row, solution = self._solve(scenario)
            if self.keeps_solutions:
                document = to_json(solution).encode() + b"\n"
            if self.quantities and solution.success:
                readings = packed(solution, self.quantities)
        except ValueError as error:
            row = Row(scenario.number, scenario.name, "invalid", reason=str(error))
        except Exception as error:  # such as from a custom piece; one scenario never ends a batch
            reason = f"{type(error).__name__}: {error}"
            row = Row(scenario.number, scenario.name, "error", reason=reason)
        return Outcome(row, time.perf_counter() - began, document, readings)

    @cached_property
    def _base_opf(self) -> Opf | None:
        return build_opf(self.base, self.settings.formulation) if self.base else None

    def _solve(self, scenario: Scenario) -> tuple[Row, OpfSolution]:
        case = scenario.case
        if self.base and self.series:
            case = self.series.applied(self.base, scenario.number - 1)
        elif self.base:
            case = scenario.applied_to(self.base)
        if not isinstance(case, Case):
            raise ValueError(case)
        # A solver's pivots remember its earlier problems, so none is reused.
        with self.settings.solver() as solver:
            opf, solution = resolve(case, self.settings, solver, self.warm, self._base_opf)
        row = _row(scenario, solution)
        if self._base_opf and (split := _split(self._base_opf.problem.model.network, opf)):
            rest = "The figures are for all that is still supplied." if solution.success else ""
            reason = " ".join(filter(None, (split, rest, row.reason)))
            row = row._replace(status="islanded", reason=reason)
        return row, solution


def _row(scenario: Scenario, solution: OpfSolution) -> Row:
    remarkable = solution.status != "optimal" or solution.violations
    # Without a solution, what a diagnosis would shed is still part of the load.
    load = solution.buses.pd if solution.success else _demand(solution.case)
    row = Row(
        scenario.number,
        scenario.name,
        solution.status.value,
        iterations=solution.iterations,
        load=float(load.sum()),
        reason=solution.message if remarkable else "",
    )
    if not solution.success:
        return row
    live = solution.buses.in_service
    vm, lmp = solution.buses.vm[live], solution.buses.lmp[live]
    return row._replace(
        objective=float(solution.objective),
        generation=float(solution.generators.pg.sum()),
        losses=solution.losses,
        vm_min=float(vm.min()),
        vm_max=float(vm.max()),
        max_loading=float(solution.branches.loading.max(initial=0.0)),
        lmp_min=float(lmp.min()),
        lmp_max=float(lmp.max()),
    )


def _demand(case: Case) -> Vector:
    return case.bus[case.bus[:, Bus.TYPE] != BusType.ISOLATED, Bus.PD]


def _split(before: Network, opf: Opf) -> str | None:
    """In words, the buses that have lost the largest part of their island, if there are any."""
    buses, after = before.buses, opf.problem.model.network
    if len(after.branches) == len(before.branches) and len(after.buses) == len(buses):
        return None
    island = np.full(len(opf.case.bus), -1)  # soft limits switch off what nothing supplies
    island[after.buses.rows] = after.buses.island
    island = island[buses.rows]
    cut = island < 0
    for old in range(buses.island.max() + 1):
        if (members := (buses.island == old) & (island >= 0)).any():
            cut |= members & (island != np.bincount(island[members]).argmax())
    if not cut.any():
        return None
    units, numbers = before.generators, buses.number[cut].tolist()
    load, capacity = buses.load.real[cut].sum(), units.p_max[cut[units.bus]].sum()
    return (
        f"Cuts off bus{'es' * (len(numbers) > 1)} {listed(numbers, 8, ', ')} as an island, with "
        f"{load * before.base_mva:.6g} MW of load and {capacity * before.base_mva:.6g} MW of "
        "generating capacity."
    )
