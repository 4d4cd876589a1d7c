"""The branch flows at the model's present point, computed once for all the terms that use them."""

from functools import cached_property

import numpy as np

from nlpipm import Pattern
from nlpipm.arrays import Mask
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.equations import BranchEnds, Flows, polar


class BranchState:
    def __init__(self, ends: BranchEnds, va: Indices, vm: Indices) -> None:
        self.ends, self.va, self.vm = ends, va, vm
        self._x: Vector | None = None

    def select(self, branches: Indices) -> "BranchState":
        """Some distinct branches, in ascending order."""
        return self if len(branches) == self.ends.branches else _SomeBranches(self, branches)

    def narrowed(self, wanted: Mask) -> tuple["BranchState", Indices]:
        """The branches that have a `wanted` end, and all the ends of those."""
        branches = np.flatnonzero(wanted.reshape(2, -1).any(axis=0))
        return self.select(branches), _ends_of(self, branches)

    def jacobian_pattern(self) -> Pattern:
        """A row for each end, on the angles and magnitudes of its two buses."""
        own, other = self.ends.bus, self.ends.other_bus
        return Pattern(
            np.concatenate([np.arange(len(own))] * 4),
            np.concatenate([self.va[own], self.va[other], self.vm[own], self.vm[other]]),
        )

    @cached_property
    def hessian_pattern(self) -> Pattern:
        return Pattern(*self.ends.hessian_pattern(self.va, self.vm))

    def on_pattern(self, hessian: Vector) -> Vector:
        """What `ends.hessian` gave, in the order of `hessian_pattern`."""
        return hessian

    def flows(self, x: Vector) -> Flows:
        """The problem hands every term one and the same array for one point."""
        if x is not self._x:
            self._flows, self._x = self._evaluate(x), x
        return self._flows

    def _evaluate(self, x: Vector) -> Flows:
        vm = x[self.vm]
        return self.ends.flows(vm, polar(vm, x[self.va]))


def _ends_of(state: BranchState, branches: Indices) -> Indices:
    return np.concatenate([branches, branches + state.ends.branches])


class _SomeBranches(BranchState):
    """They share the flows of the whole, and its Hessian's pattern, which so stays as it is
    whichever limits the solver leaves out."""

    def __init__(self, whole: BranchState, branches: Indices) -> None:
        super().__init__(whole.ends.select(branches), whole.va, whole.vm)
        self._whole, self._branches = whole, branches
        self._chosen_ends = _ends_of(whole, branches)
        self.hessian_pattern = whole.hessian_pattern

    def select(self, branches: Indices) -> BranchState:
        return self._whole.select(self._branches[branches])

    def on_pattern(self, hessian: Vector) -> Vector:
        values, buses = np.zeros(len(self.hessian_pattern.rows)), len(self.vm)
        values[:-buses].reshape(8, -1)[:, self._branches] = hessian[:-buses].reshape(8, -1)
        values[-buses:] = hessian[-buses:]
        return values

    def _evaluate(self, x: Vector) -> Flows:
        return Flows._make([part[self._chosen_ends] for part in self._whole.flows(x)])
