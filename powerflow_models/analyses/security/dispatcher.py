"""The solves of a secure dispatch, and what the analysis of every outage finds at each."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nlpipm import Result, Solver, Start, Status
from powerflow_models.analyses.diagnosis.infeasibility import time_left
from powerflow_models.analyses.outage_sweep import Setpoints, Sweep
from powerflow_models.analyses.security.limit_choice import solve_choosing_limits
from powerflow_models.flow_solvers.newton_raphson import Flow
from powerflow_models.model.builder import Model, OperatingPoint, Variables
from powerflow_models.model.carry_over import map_start, warm_start_of
from powerflow_models.model.formulation import Opf, assemble
from powerflow_models.model.pieces.objectives import pull
from powerflow_models.model.security.estimates import Estimates
from powerflow_models.model.security.problem import SecureProblem
from powerflow_models.model.security.quantities import PENALTY, Quantities
from powerflow_models.model.security.states import ExplicitOutage, Moves
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Network, State, Vector
from powerflow_models.network.outages import Outage
from powerflow_models.network.violations import SLIGHT
from powerflow_models.results.outages import Finding

_HARD_TRY = 25
"""Iterations of a first try without slacks: it speeds up a secure case, and delays any other."""
_VOLTAGE_DAMPING = 1e3
"""How much more a step in a voltage is damped than one in a power, both in p.u."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A solution of the base case, and what is known of the outages there."""

    opf: Opf
    rule: Sweep
    """How outages are analysed, at whatever dispatch."""
    result: Result
    """For `opf`, with nodal prices that include the outages."""
    moves: dict[int, Moves]
    priced: tuple[Indices, Vector] = (np.empty(0, np.intp), np.empty(0))
    """The keys of the limits that hold it back, and their prices."""
    expected: float = 0.0
    estimated: float = 0.0
    """The weighted violation that the model foresaw, and the part of it that was estimated."""
    is_exact: bool = True
    """Whether nothing approximate holds it back: no AC estimate, frozen move, tilt or damping."""

    @cached_property
    def state(self) -> State:
        return self.opf.problem.model.state(self.result.x)

    @cached_property
    def sweep(self) -> Sweep:
        return replace(self.rule, network=_network_at(self.rule.network, self.state))

    @property
    def binding(self) -> set[int]:
        """The outages that hold it back."""
        return set((self.priced[0] // len(self.rule.limits.bound)).tolist())

    def setpoints(self, number: int) -> Setpoints:
        if number not in self.moves:
            return None, None
        buses, (pg, vm) = self.sweep.network.buses, self.moves[number]
        return self.state.pg + pg, np.clip(self.state.vm + vm, buses.vm_min, buses.vm_max)

    def flow(self, number: int, outage: Outage) -> Flow:
        return self.sweep.flows.after(outage, *self.setpoints(number))


class Verdict(NamedTuple):
    dispatch: Dispatch
    findings: list[Finding]
    keys: Indices = np.empty(0, np.intp)
    excess: Vector = np.empty(0)
    """Of each limit that is violated."""
    violation: float = math.nan
    """Their weighted sum, in p.u."""
    penalised: float = math.nan
    """The objective with the penalty on that."""
    unsolved: frozenset[int] = frozenset()
    """The outages to which some other dispatch may give a state."""

    @property
    def violating(self) -> set[int]:
        return set((self.keys // len(self.dispatch.rule.limits.bound)).tolist())

    @property
    def merit(self) -> tuple[int, float]:
        """Less is better."""
        return len(self.unsolved), self.penalised


class Dispatcher:
    def __init__(
        self,
        opf: Opf,
        plain: Result,
        solver: Solver,
        outages: Sequence[Outage],
        rule: Sweep,
        redispatch: float,
        began: float,
        **sharing: Any,
    ) -> None:
        """`sharing` says how the outages are shared out."""
        self._opf, self._solver, self.outages, self.redispatch = opf, solver, outages, redispatch
        self.network = rule.network
        self.is_linear = is_dc(self.network) and not redispatch and self.network.governors is None
        """Whether estimates are exact."""
        self.quantities = Quantities(self.network, rule.limits)
        self.price = max(float(np.abs(opf.problem.derivatives(plain.x)[0]).max()), 1.0)
        """Of the dearest p.u. of power."""
        self.plain = Dispatch(opf, rule, plain, {})
        self.results: list[Result] = []
        self.failure: Status | None = None
        """Why no more should be solved."""
        self.violation = 0.0
        """What the last solve could not remove."""
        self._began, self._sharing, self.analyses = began, sharing, 0
        self._last: tuple[SecureProblem, Result] | None = None

    def solve(
        self,
        at: Dispatch,
        explicit: Iterable[int],
        estimates: Estimates,
        tilt: Vector,
        damping: float,
    ) -> Dispatch | None:
        """`tilt` is a linear cost of every variable, and `damping` a quadratic one of the step."""
        opf, x, states = self._opf, at.result.x, self._explicit(at, explicit)
        # From the plain optimum, which violates so many limits, a solve can end at a poorer one.
        is_cold = at is self.plain and not len(estimates.key)
        start = opf.problem.model.start if is_cold else OperatingPoint(*at.state[:4])
        if is_cold:
            states = [each._replace(is_start=False) for each in states]
        model = assemble(opf.case, self.network, start, opf.formulation)
        model.cost.add_linear(0, np.arange(len(x)), tilt)
        model.cost.constant -= tilt @ x
        if damping:
            held, weight = model.vm[np.unique(self.network.generators.bus)], damping * self.price
            model.cost.terms += pull(model.pg, x, weight), pull(held, x, weight * _VOLTAGE_DAMPING)
        problem = SecureProblem(
            model, self.quantities, self.price, estimates, x, states, self.redispatch
        )
        # Multipliers at the penalty shift too much between estimates to be worth keeping.
        last = self._last if at.estimated <= SLIGHT or at.is_exact else None
        warm = map_start(warm_start_of(*last), problem) if last else None
        is_hopeful = is_cold and not problem.complementarity
        is_hopeful = is_hopeful and all(each.flow.status.success for each in states)
        result = self._hard(problem) if is_hopeful else None
        result = result or solve_choosing_limits(problem, self._run, warm, self.violation)
        if not result.success:
            self.failure = result.status
            return None
        self._last, moves = (problem, result), at.moves
        if problem.states and self.redispatch:
            moves = moves | problem.states.moves(result.x)
        base = problem.base_result(result, opf.problem)
        priced = problem.priced(result)
        is_exact = not (damping or tilt.any() or np.isin(priced[0], estimates.key).any())
        expected = problem.violations(result)
        self.violation = expected[0]
        return Dispatch(opf, at.rule, base, moves, priced, *expected, is_exact or self.is_linear)

    def analysed(self, dispatch: Dispatch) -> Verdict:
        self.analyses += 1
        quantities, count = self.quantities, len(self.quantities)
        setpoints = {number: dispatch.setpoints(number) for number in dispatch.moves}
        findings = dispatch.sweep.findings(self.outages, setpoints, **self._sharing)
        # Under the governor rule, nothing is paid for an outage that no dispatch can survive.
        is_governed, ignored = self.network.governors is not None, Finding("ignored")
        heeded = [ignored if is_governed and not each.survivable else each for each in findings]
        violated = [finding.excesses for finding in heeded]
        unsolved = {at for at, each in enumerate(heeded) if not each.solved and each.iterations}
        limits = np.concatenate([np.empty(0, np.intp), *(each.which for each in violated)])
        values = np.concatenate([np.empty(0), *(each.values for each in violated)])
        outages = np.arange(len(violated)).repeat([len(each.which) for each in violated])
        excess = quantities.excess(values, limits)
        violation = float(excess @ quantities.weight[limits])
        penalised = dispatch.result.objective + PENALTY * self.price * violation
        keys = outages * count + limits
        return Verdict(dispatch, findings, keys, excess, violation, penalised, frozenset(unsolved))

    def corrected(self, at: Dispatch, numbers: Iterable[int]) -> Dispatch:
        """With the redispatch after each of these outages that violates its limits least."""
        moves, nothing = dict(at.moves), Estimates.joined([])
        for alone in (self._explicit(at, [number]) for number in numbers):
            held, x = self._held(at), at.result.x
            problem = SecureProblem(held, self.quantities, 1.0, nothing, x, alone, self.redispatch)
            result = solve_choosing_limits(problem, self._run, None)
            if self.failure:
                break
            if result.success and problem.states:
                moves |= problem.states.moves(result.x)
        return replace(at, moves=moves)

    def _hard(self, problem: SecureProblem) -> Result | None:
        """The solution without slacks, if there is one that comes quickly."""
        most = min(self._solver.options.max_iterations, _HARD_TRY)
        result = self._run(problem.hardened(), None, max_iterations=most)
        return result if result.success else None

    def _run(
        self, problem: SecureProblem, warm_start: Result | Start | None, **options: int
    ) -> Result:
        left = time_left(self._solver.options, self._began)
        result = self._solver.solve(problem, warm_start=warm_start, time_limit=left, **options)
        self.results.append(result)
        if result.status in (Status.TIME_LIMIT, Status.STOPPED):
            self.failure = result.status
        return result

    def _explicit(self, at: Dispatch, numbers: Iterable[int]) -> list[ExplicitOutage]:
        flows = [(number, at.flow(number, self.outages[number])) for number in sorted(numbers)]
        return [
            ExplicitOutage(number, flow, at.moves.get(number), is_start=flow.status.success)
            for number, flow in flows
        ]

    def _held(self, at: Dispatch) -> Model:
        """A model whose base case is this dispatch and nothing else."""
        model = Model(self.network, OperatingPoint(*at.state[:4]))
        model.add_equalities("balance", [])
        model.variables = {
            name: Variables(block.indices, *[at.result.x[block.indices]] * 3)
            for name, block in self._opf.problem.model.variables.items()
        }
        model.size = len(at.result.x)
        return model


def _network_at(network: Network, state: State) -> Network:
    """The network dispatched so that its power flow is this state."""
    units, lines, vm = network.generators, network.dc_lines, state.vm
    vm_from, vm_to = vm[lines.from_bus] * (lines.vm_from > 0), vm[lines.to_bus] * (lines.vm_to > 0)
    return replace(
        network,
        buses=replace(network.buses, vm=vm, va=state.va),
        generators=replace(units, pg=state.pg, qg=state.qg, vm_setpoint=vm[units.regulated_bus]),
        dc_lines=replace(lines, pf=state.dc_pf, vm_from=vm_from, vm_to=vm_to),
    )
