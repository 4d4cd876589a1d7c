"""Points that pass the stopping test, yet are no minimum."""

import numpy as np
import pytest

import nlpipm


@pytest.mark.parametrize(
    "problem",
    [
        nlpipm.Problem(x0=[1, 2], objective=lambda x: np.log(x @ x)),
        nlpipm.Problem(x0=[0], lower=-3, upper=1, objective=lambda x: 1 / (x[0] - 1)),
        nlpipm.Problem(x0=[9], lower=5, objective=lambda x: -((x[0] - 5) ** -0.5)),
    ],
)
def test_a_pole_is_no_minimum(problem):
    assert not nlpipm.solve(problem).success


def test_a_narrow_well_beside_a_large_start_is_not_leapt_over():
    def objective(x):
        return (x[1] - 2) ** 2 - np.exp(-(((x[0] - 1.7e9 - 3) / 5) ** 2))

    result = nlpipm.solve(nlpipm.Problem(x0=[1.7e9, 0], objective=objective))
    assert result.success
    assert result.objective == pytest.approx(-1, abs=1e-4)
