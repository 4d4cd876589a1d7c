"""Rows that are left out must not change any answer."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nlpipm
from nlpipm import Pattern, Structure

SIZE = 1000


class Projection:
    """The nearest point to `target` with x <= limit and neighbours at most `ramp` apart."""

    def __init__(self, target, limit=1.0, ramp=np.inf, start=0.0, curvature=1.0, screen=True):
        self.target, self.curvature, self.x0 = target, curvature, np.full(SIZE, start)
        self.lower, self.upper = np.full(SIZE, -np.inf), np.full(SIZE, np.inf)
        own, links = np.arange(SIZE), np.arange(SIZE - 1 if ramp < np.inf else 0)
        self.limits = np.concatenate([np.full(SIZE, limit), np.full(len(links), ramp)])
        self.slopes = np.repeat([1.0, 1.0, -1.0], [SIZE, len(links), len(links)])
        rows = np.concatenate([own, SIZE + links, SIZE + links])
        self.structure = Structure(
            equalities=0,
            inequalities=len(self.limits),
            jacobian=Pattern(rows, np.concatenate([own, links + 1, links])),
            hessian=Pattern(own, own),
            limit_sizes=self.limits if screen else None,
        )

    def values(self, x):
        rows, columns = self.structure.jacobian
        excess = np.bincount(rows, self.slopes * x[columns]) - self.limits
        return x @ (0.5 * self.curvature * x - self.target), excess

    def derivatives(self, x):
        return self.curvature * x - self.target, self.slopes

    def hessian(self, x, objective_weight, multipliers):
        return np.full(SIZE, objective_weight * self.curvature)


def peaks(*places):
    target = np.full(SIZE, 0.1)
    target[list(places)] = 3.0
    return target


@pytest.mark.parametrize("method", nlpipm.Options.CHOICES["method"])
@pytest.mark.parametrize("start", [0.0, 5.0])
def test_limits_that_bind_come_in_wherever_the_solve_starts(method, start):
    target = peaks(7, 300)
    result = nlpipm.solve(Projection(target, start=start), method=method)
    assert result.status == "optimal"
    assert_allclose(result.x, np.minimum(target, 1), atol=1e-6)
    assert_allclose(result.pi, np.maximum(target - 1, 0), atol=1e-6)


def test_rows_left_out_stay_out_of_the_matrix():
    from nlpipm.backends.superlu import SuperLu

    sizes = []

    class Counting(SuperLu):
        def analyse(self, upper):
            sizes.append(upper.nnz)
            super().analyse(upper)

    result = nlpipm.solve(Projection(peaks(7), limit=9.0, ramp=1.0), backend=Counting)
    assert max(sizes) < SIZE + 5
    assert_allclose(result.x[5:9], [0.1, 1.05, 2.05, 0.1], atol=1e-6)
    assert np.count_nonzero(result.pi) < 5


def test_a_warm_start_brings_in_limits_that_were_far_before():
    with nlpipm.Solver() as solver:
        first = solver.solve(Projection(peaks(7)))
        second = solver.solve(Projection(peaks(20)), warm_start=first)
    assert second.success
    assert_allclose(second.x, np.minimum(peaks(20), 1), atol=1e-6)


def test_a_sensitivity_speaks_of_all_the_rows():
    change = np.arange(float(SIZE))
    with nlpipm.Solver() as solver:
        solver.solve(Projection(peaks(7)))
        found = solver.sensitivity(inequalities=change)
    expected = np.where(change == 7, 7.0, 0.0)
    assert_allclose(found.x, expected, atol=1e-4)
    assert_allclose(found.pi, -expected, atol=1e-4)


@pytest.mark.parametrize("limit", [1.0, 1e9])
def test_a_problem_bounded_only_by_rows_left_out_is_not_called_unbounded(limit):
    result = nlpipm.solve(Projection(np.ones(SIZE), limit=limit, curvature=0.0))
    assert result.success
    assert_allclose(result.x, limit, rtol=1e-6)


def test_rows_left_out_can_make_a_problem_infeasible():
    problem = Projection(peaks(7), ramp=0.5)
    problem.lower[9], problem.upper[8] = 0.9, 0.1
    assert nlpipm.solve(problem).status == "infeasible"


@pytest.mark.parametrize("iterations", [0, 1, 2, 3])
def test_a_solve_cut_short_has_a_multiplier_for_every_row(iterations):
    result = nlpipm.solve(Projection(peaks(7), ramp=0.5), max_iterations=iterations)
    assert result.status == "iteration_limit"
    assert len(result.pi) == 2 * SIZE - 1


@pytest.mark.parametrize("sizes", [np.ones(3), np.zeros(SIZE), np.full(SIZE, np.nan)])
def test_bad_sizes_are_refused(sizes):
    problem = Projection(peaks(7))
    problem.structure = replace(problem.structure, limit_sizes=sizes)
    with pytest.raises(ValueError, match="limit_sizes must be 1000 positive numbers"):
        nlpipm.solve(problem)
