import importlib
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

cp = pytest.importorskip("cvxpy")

from nlpipm.cvxpy import NLPIPM  # noqa: E402


def model(sense=1):
    x, y, p = cp.Variable((2, 3)), cp.Variable(bounds=[0, 9]), cp.Parameter(value=1.0)
    cost = cp.sum_squares(x - np.arange(6).reshape(2, 3)) + cp.exp(y) + cp.abs(x[0, 0] - y)
    rows = [x <= 3.5 * p, x[0] >= 0.5, cp.sum(x, axis=1) == 6, cp.square(y - 2) <= p]
    return cp.Problem(cp.Minimize(cost) if sense > 0 else cp.Maximize(-cost), rows), x, p


def found(problem):
    parts = [v.value for v in problem.variables()] + [c.dual_value for c in problem.constraints]
    return np.hstack([problem.value, *map(np.ravel, parts)])


@pytest.mark.parametrize(
    ("sense", "options"), [(1, {}), (-1, {}), (1, {"hessian_approximation": "limited-memory"})]
)
def test_values_and_duals_are_those_of_a_conic_solver(sense, options):
    (ours, _, p), (theirs, _, q) = model(sense), model(sense)
    for p.value in (1.0, 0.9):
        q.value = p.value
        ours.solve(nlp=True, solver=NLPIPM, **options)
        theirs.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        assert ours.status == "optimal" and ours.solver_stats.solver_name == NLPIPM
        assert_allclose(found(ours), found(theirs), atol=2e-4)
    assert ours.constraints[0].dual_value.shape == (2, 3)


def test_a_warm_start_saves_iterations():
    counts = []
    for is_warm in (False, True):
        problem, _, p = model()
        for p.value in (1.0, 1.01):
            problem.solve(nlp=True, solver=NLPIPM, warm_start=is_warm)
        counts.append(problem.solver_stats.num_iters)
    assert 0 < counts[1] < counts[0]


def test_a_start_that_the_user_sets_chooses_the_minimum():
    x, p = cp.Variable(), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Minimize(cp.square(cp.square(x) - p)))
    for x.value in (2, -2):
        expected = np.sign(x.value)
        problem.solve(nlp=True, solver=NLPIPM)
        assert x.value == pytest.approx(expected)


def test_statuses_and_the_log(capsys):
    problem, _, p = model()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(nlp=True, solver=NLPIPM, max_iter=1, verbose=True)
    assert problem.status == "user_limit" and "barrier" in capsys.readouterr().out
    p.value = 0.1
    problem.solve(nlp=True, solver=NLPIPM)
    assert problem.status == "infeasible"


def test_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(cp, "__version__", "1.10.0")
    monkeypatch.delitem(sys.modules, "nlpipm.interfaces.cvxpy")
    with pytest.raises(ImportError, match=r"CVXPY 1\.9, not 1\.10\.0"):
        importlib.import_module("nlpipm.interfaces.cvxpy")


def test_a_constraint_that_cvxpy_would_drop_is_refused():
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.square(x)), [cp.NonNeg(x - 1)])
    with pytest.raises(cp.SolverError, match="==, <= or >="):
        problem.solve(nlp=True, solver=NLPIPM)
    assert problem.solve() == pytest.approx(1)
