"""The branch flows at the model's present point, computed once for all the terms that use them."""

from functools import cached_property
from typing import Self

import numpy as np

from nlpipm import Pattern
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.equations import BranchEnds, Flows, polar


class BranchState:
    def __init__(self, ends: BranchEnds, va: Indices, vm: Indices) -> None:
        self.ends, self.va, self.vm = ends, va, vm
        self._x: Vector | None = None

    def select(self, branches: Indices) -> Self:
        if len(branches) == self.ends.branches:
            return self
        return type(self)(self.ends.select(branches), self.va, self.vm)

    def jacobian_pattern(self) -> Pattern:
        """A row for each end, on the angles and magnitudes of its two buses."""
        own, other = self.ends.bus, self.ends.other_bus
        return Pattern(
            np.tile(np.arange(len(own)), 4),
            np.concatenate([self.va[own], self.va[other], self.vm[own], self.vm[other]]),
        )

    @cached_property
    def hessian_pattern(self) -> Pattern:
        return Pattern(*self.ends.hessian_pattern(self.va, self.vm))

    def flows(self, x: Vector) -> Flows:
        """The problem hands every term one and the same array for one point."""
        if x is not self._x:
            vm = x[self.vm]
            self._flows = self.ends.flows(vm, polar(vm, x[self.va]))
            self._x = x
        return self._flows
