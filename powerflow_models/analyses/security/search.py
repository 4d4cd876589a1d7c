"""Solve, analyse every outage, add what is violated, and solve again.

An outage enters the model in one of two ways. Explicit, it is exact but costs a whole copy
of the network. Estimated, it costs a short row for each limit on which it is among the worst, and
those rows are refreshed until they settle. Under DC and without redispatch, they are exact too.
"""

import math

import numpy as np

from nlpipm import Status
from powerflow_models.analyses.security.dispatcher import Dispatch, Dispatcher, Verdict
from powerflow_models.analyses.security.watch import Survey, Watch
from powerflow_models.model.security.estimates import Estimator
from powerflow_models.model.security.quantities import BaseVariables, Quantity
from powerflow_models.network.violations import SLIGHT

EXPLICIT_AT_ONCE, EXPLICIT_AT_MOST = 8_000, 30_000
"""In buses, over all the copies. Up to the first, whatever is violated is modelled without trying
estimates; up to the second, whatever binds. More is exact on larger cases, and far slower."""
_GOVERNED_AT_MOST = 4_000
"""Both, under the governor rule and far from secure, where each model takes several solves."""
_MOST_ROUNDS, _MOST_STEPS = 20, 12
"""Analyses, and solves between two of them."""
_MOST_RETRIES = 3
"""Solves that add nothing, and only begin again from the units that an analysis finds at limits."""
_FEWEST_ANALYSES = 3
"""Until then a worse verdict may only show limits that the model has yet to learn of."""
_FIRST_DEPTH, _DEEPER = 2, 8
"""How many of its worst outages a limit takes on at a time, and how that grows each round. At
first most are violated, and few matter."""
_SETTLED, _FORESEEN = 0.05, 0.15
"""Shares of a violation that cannot be removed: the estimates' error at which a round ends, and
what an analysis may find beyond them for the search to end. Less gains little, slowly."""
_NEGLIGIBLE = 2e-4
"""Of such a violation: an outage that violates no limit by more is not worth its estimates."""
_CONTRACTION = 0.4
"""A step is expected to leave this share of the error. If it leaves more, the damping grows."""
_FIRST_DAMPING = 0.3
"""Of the dearest price, for a step of 1 p.u. More settles sooner, further from the optimum."""
_NEARLY, _DEARER = 0.05, 100
"""With less violation than this, in p.u., security may only be dearer than the penalty, which is
then raised by this factor. A secure dispatch on the very edge has enormous shadow prices."""


class Search:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, self._quantities = dispatcher, dispatcher.quantities
        self._watch, self._explicit = Watch(self._quantities, dispatcher.redispatch > 0), set[int]()
        self._variables = BaseVariables.of(dispatcher.plain.opf.problem.model)
        self._damping, self._tilt = 0.0, np.zeros(len(dispatcher.plain.result.x))
        self._retries, self._solved_with = 0, set[int]()
        self._depth = _FIRST_DEPTH

    def run(self) -> tuple[Verdict, Verdict]:
        """The verdict on the plain OPF, and the best of all."""
        dispatcher = self._dispatcher
        first = dispatcher.analysed(dispatcher.plain)
        best = self._improved(first)
        if best.dispatch.is_exact and 0 < best.violation < _NEARLY and not dispatcher.failure:
            dispatcher.price *= _DEARER
            again = self._improved(best._replace(penalised=math.inf), is_open=True)
            best, dispatcher.failure = (best if again.violation else again), None
        return first, best

    def _improved(self, start: Verdict, is_open: bool = False) -> Verdict:
        """`is_open` asks for a solve even if nothing is added."""
        dispatcher, best, last = self._dispatcher, start, start
        for _ in range(_MOST_ROUNDS):
            if dispatcher.failure or not (self._admit(last) or (is_open and last is start)):
                break
            if (dispatch := self._settle(last)) is last.dispatch:
                break
            before, last = best, self._corrected(dispatcher.analysed(dispatch))
            best = min(last, best, key=lambda verdict: verdict.merit)
            if self._has_stalled(before, last):
                break
            self._depth = min(self._depth * _DEEPER, len(last.findings))
        else:
            dispatcher.failure = Status.ITERATION_LIMIT
        return best

    def _admit(self, verdict: Verdict) -> bool:
        """Add what is violated to the model, and say whether another solve may gain anything."""
        dispatcher, count = self._dispatcher, len(self._explicit)
        if not dispatcher.is_linear:
            is_refining = self._explicit and verdict.dispatch.is_exact
            most = EXPLICIT_AT_MOST if is_refining else EXPLICIT_AT_ONCE
            self._state(verdict.violating | verdict.unsolved, most)
            self._state(set(verdict.unsolved), EXPLICIT_AT_MOST)
        loose = ~self._quantities.after(verdict.keys, self._explicit)
        if self._is_rough(verdict.dispatch) and verdict.dispatch.estimated > _NEARLY:
            self._watch.drop(set(self._watch.outages) - verdict.dispatch.binding)
            loose &= verdict.excess > _NEGLIGIBLE * verdict.dispatch.estimated
        added = self._watch.add_dominant(verdict.keys[loose], verdict.excess[loose], self._depth)
        is_open = verdict.violation or dispatcher.redispatch or self._can_be_exact(verdict.dispatch)
        if self._is_misled(verdict):
            self._retries, dispatcher.violation = self._retries + 1, verdict.violation
            return True
        return bool(
            added or len(self._explicit) > count or (is_open and not verdict.dispatch.is_exact)
        )

    def _is_misled(self, verdict: Verdict) -> bool:
        """Whether the model had other units at their limits than the power flows have."""
        dispatch, outages = verdict.dispatch, verdict.violating
        is_known = self._dispatcher.network.governors is not None and outages <= self._solved_with
        is_worse = verdict.violation > (1 + _SETTLED) * dispatch.expected
        # A reactive limit binds only where the model has chosen that bus to hold the voltage.
        priced = self._quantities.of_keys(dispatch.priced[0])
        is_held_back = not self._retries and Quantity.Q in priced
        return is_known and (is_worse or is_held_back) and self._retries < _MOST_RETRIES

    def _can_be_exact(self, dispatch: Dispatch) -> bool:
        return not dispatch.is_exact and self._fits(dispatch.binding, EXPLICIT_AT_MOST)

    def _is_rough(self, dispatch: Dispatch) -> bool:
        """Whether more outages bind than can be modelled explicitly."""
        return not (dispatch.is_exact or self._can_be_exact(dispatch))

    def _has_stalled(self, before: Verdict, last: Verdict) -> bool:
        """Whether estimates have done what they can. Exact rounds go on while they add anything."""
        if not self._is_rough(last.dispatch):
            return False
        is_gaining = last.merit < (len(before.unsolved), (1 - 1e-4) * before.penalised)
        unforeseen = last.violation - last.dispatch.expected
        # An analysis takes twice as long under the governor rule, so it must promise twice as much.
        is_governed = self._dispatcher.network.governors is not None
        is_dear = is_governed and last.dispatch.expected > _NEARLY
        if last.violation and abs(unforeseen) <= (1 + is_dear) * _FORESEEN * last.violation:
            return True
        return not is_gaining and self._dispatcher.analyses > _FEWEST_ANALYSES

    def _settle(self, verdict: Verdict) -> Dispatch:
        """Solve, and refresh the estimates, until those hold at the dispatch they lead to."""
        dispatch, error = verdict.dispatch, math.inf
        if dispatch.estimated <= _NEARLY:  # new limits need long steps, and the cost still counts
            self._damping = 0.0
        known = self._quantities.after(verdict.keys, [*self._watch.outages, *self._explicit])
        unwatched = float(verdict.excess[~known].sum())  # beside which a smaller error is moot
        for step in range(_MOST_STEPS):
            can_be_exact = self._can_be_exact(dispatch)
            if can_be_exact and step > 1:
                self._state(dispatch.binding, EXPLICIT_AT_MOST)
                self._damping = 0.0
            survey = self._survey(dispatch)
            before, error = error, survey.violation - dispatch.estimated
            is_rough = self._is_rough(dispatch)
            enough = max(_FORESEEN * unwatched, _SETTLED * dispatch.estimated) * is_rough
            if step and not can_be_exact and error <= max(enough, SLIGHT):
                break
            if step > 1 and is_rough and error > _CONTRACTION * before:
                self._damping = max(4 * self._damping, _FIRST_DAMPING)
            found = self._dispatcher.solve(
                dispatch, self._explicit, survey.estimates, self._tilt, self._damping
            )
            dispatch, self._solved_with = found or dispatch, set(self._explicit)
            if not found or not self._watch.outages or (is_rough and _CONTRACTION * error < enough):
                break
        return dispatch

    def _survey(self, dispatch: Dispatch) -> Survey:
        """Refresh the estimates and the tilt, which follows at half pace once steps are damped."""
        outages = self._dispatcher.outages
        estimator = Estimator(dispatch.sweep.flows.base, self._variables, self._quantities)
        flows = ((at, dispatch.flow(at, outages[at])) for at in self._watch.outages)
        survey = self._watch.survey(flows, estimator, dispatch.priced, self._depth)
        kept = 0.5 * self._tilt[estimator.voltages] * bool(self._damping)
        self._tilt[estimator.voltages] = kept + estimator.tilt * (0.5 if self._damping else 1.0)
        return survey

    def _corrected(self, verdict: Verdict) -> Verdict:
        """Find a redispatch for each outage that is violated or binds, if they are too many."""
        wanting = verdict.violating | verdict.dispatch.binding
        wanting -= self._explicit
        if not (self._dispatcher.redispatch and wanting) or self._fits(wanting, EXPLICIT_AT_ONCE):
            return verdict
        return self._dispatcher.analysed(self._dispatcher.corrected(verdict.dispatch, wanting))

    def _fits(self, outages: set[int], most: int) -> bool:
        network = self._dispatcher.network
        if network.governors is not None and self._dispatcher.violation > _NEARLY:
            most = _GOVERNED_AT_MOST
        return (
            outages <= self._explicit or len(self._explicit | outages) * len(network.buses) <= most
        )

    def _state(self, outages: set[int], most: int) -> None:
        """State all these outages from now on, if they fit."""
        if self._fits(outages, most):
            self._explicit |= outages
            self._watch.drop(outages)
