from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from nlpipm.testing import assert_solution_derivatives, planted_qps
from problems import hs71


def tilted(problem):
    """One parameter tilts the objective, and the other moves the bounds and the inequalities."""
    tilt = np.cos(np.arange(len(problem.x0)))

    def build(p):
        return replace(
            problem,
            objective=lambda x: problem.objective(x) + p[0] * tilt @ x,
            gradient=lambda x: problem.gradient(x) + p[0] * tilt,
            inequalities=problem.inequalities
            and (lambda x: np.ravel(problem.inequalities(x)) - p[1]),
            lower=np.add(problem.lower, p[1]),
            upper=np.add(problem.upper, p[1]),
        )

    return build


@settings(max_examples=15)
@given(planted_qps())
def test_the_derivatives_of_a_solution_agree_with_re_solves(example):
    assert np.isfinite(
        assert_solution_derivatives(tilted(example.problem), [0, 0], step=1e-5)
    ).all()


def test_a_wrong_hessian_is_caught():
    problem = hs71.build()
    assert assert_solution_derivatives(tilted(problem), [0, 0])[0, 1] == pytest.approx(1)
    wrong = replace(problem, hessian=lambda *at: 1.2 * np.array(problem.hessian(*at)))
    with pytest.raises(AssertionError, match="but re-solves give"):
        assert_solution_derivatives(tilted(wrong), [0, 0])
