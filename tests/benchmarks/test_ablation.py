"""The switches of the ablation benchmark still fit the engine."""

import pytest
from numpy.testing import assert_allclose

import nlpipm
from benchmarks.ablation.remedies import REMEDIES
from problems import hs71


@pytest.mark.parametrize("remedy", REMEDIES)
def test_an_easy_problem_needs_no_remedy(remedy):
    with REMEDIES[remedy]():
        result = nlpipm.solve(hs71.build())
    assert_allclose(result.x, [1, 4.7429994, 3.8211503, 1.3794082], atol=1e-6)
