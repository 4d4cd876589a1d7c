"""The branch flows at the model's present point, computed once for all the terms that use them."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from nlpipm import Pattern
from nlpipm.arrays import Mask
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.equations import BranchEnds, Flows, polar


def place(variables: Indices) -> Indices | slice:
    """A slice if they are consecutive, which reads them without a copy."""
    if len(variables) and not np.count_nonzero(variables[1:] - variables[:-1] - 1):
        return slice(int(variables[0]), int(variables[-1]) + 1)
    return variables


class BranchState:
    def __init__(self, ends: BranchEnds, va: Indices, vm: Indices) -> None:
        self.ends, self.va, self.vm = ends, va, vm
        self._vm_place, self._va_place = place(vm), place(va)
        self._x: Vector | None = None

    def select(self, branches: Indices) -> "BranchState":
        """Some distinct branches, in ascending order."""
        return self if len(branches) == self.ends.branches else _SomeBranches(self, branches)

    def narrowed(self, wanted: Mask) -> tuple["BranchState", Indices]:
        """The branches that have a `wanted` end, and all the ends of those."""
        branches = (wanted[: self.ends.branches] | wanted[self.ends.branches :]).nonzero()[0]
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

    @cached_property
    def hessian_entries(self) -> Indices:
        """Where in the pattern each branch's entries lie, and then each end's own magnitude."""
        first = 8 * self.ends.branches
        return np.concatenate([np.arange(first), first + self.ends.bus])

    def flows(self, x: Vector) -> Flows:
        """The problem hands every term one and the same array for one point."""
        if x is not self._x:
            self._flows, self._x = self._evaluate(x), x
        return self._flows

    def _evaluate(self, x: Vector) -> Flows:
        vm = x[self._vm_place]
        return self.ends.flows(vm, polar(vm, x[self._va_place]))


def _ends_of(state: BranchState, branches: Indices) -> Indices:
    return np.concatenate([branches, branches + state.ends.branches])


class _SomeBranches(BranchState):
    """They share the flows of the whole, and its Hessian's pattern, which so stays as it is
    whichever limits the solver leaves out."""

    def __init__(self, whole: BranchState, branches: Indices) -> None:
        self.ends, self.va, self.vm = whole.ends.select(branches), whole.va, whole.vm
        self._whole, self._branches, self._x = whole, branches, None
        self._chosen_ends = _ends_of(whole, branches)
        self.hessian_pattern = whole.hessian_pattern

    def select(self, branches: Indices) -> BranchState:
        return self._whole.select(self._branches[branches])

    @cached_property
    def hessian_entries(self) -> Indices:
        count = self._whole.ends.branches
        own = self._branches + count * np.arange(8)[:, None]
        return np.concatenate([own.ravel(), 8 * count + self.ends.bus])

    def _evaluate(self, x: Vector) -> Flows:
        whole = self._whole.flows(x)
        return Flows(self.ends, whole.vm, whole.mutual.take(self._chosen_ends))


def _layout() -> Vector:
    """The angle turns the two ends of a branch in opposite ways."""
    aa, ai, aj, ij, ii, jj = np.eye(12).reshape(6, 2, 12)
    angle, by_vm = aa[0] + aa[1], [ai[0] - aj[1], aj[0] - ai[1]]
    return np.array([angle, angle, *by_vm, -angle, *by_vm, ij[0] + ij[1], *(ii + jj[::-1])])


class EndTerm:
    """What the terms with a row for each branch end share. `factor` multiplies the rows."""

    layout = _layout()
    """From the `_curvatures`, each at the from end and the to end, to a branch's entries."""

    def __init__(self, state: BranchState, factor: Vector) -> None:
        self._state, self._factor = state, factor
        self.jacobian_pattern = state.jacobian_pattern()
        self.hessian_pattern = state.hessian_pattern

    def narrowed(self, wanted: Mask) -> tuple[Self, Indices]:
        part, (state, ends) = copy(self), self._state.narrowed(wanted)
        EndTerm.__init__(part, state, self._factor[ends])
        return part, ends

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        self.add_hessian(x, weights, total := np.zeros(len(self.hessian_pattern.rows)))
        return total

    def add_hessian(self, x: Vector, weights: Vector, total: Vector) -> None:
        """It touches only the entries of its own branches, which are often few."""
        flows = self._state.flows(x)
        parts = self._curvatures(flows) * (weights * self._factor)
        entries = self.layout.dot(parts.reshape(2 * len(parts), -1))
        inverse = flows.inverses[0].reshape(2, -1)
        entries[2:4] *= inverse
        np.negative(entries[2:4], out=entries[5:7])
        entries[7] *= inverse[0] * inverse[1]
        entries[8:] *= inverse * inverse
        np.add.at(total, self._state.hessian_entries, entries.ravel())

    def _curvatures(self, flows: Flows) -> Vector:
        """By the angle a and the own and other magnitudes i and j: aa, ai, aj, ij, ii and jj, each
        times the magnitudes in it. A term with its own `layout` gives what that takes."""
        raise NotImplementedError
