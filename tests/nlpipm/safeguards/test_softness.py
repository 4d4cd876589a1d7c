from types import SimpleNamespace as Fake

import pytest

from nlpipm.safeguards.softness import Softness

FEASIBLE = Fake(primal_error=1e-9, dual_error=1.0)


def test_only_a_poor_solve_at_a_feasible_point_softens_the_rows():
    softness = Softness()
    softness.note_solves(FEASIBLE, 1e-9)
    softness.note_solves(Fake(primal_error=1e-3), 1.0)
    assert softness.value == 1e-8
    for _ in range(5):
        softness.note_solves(FEASIBLE, 1e-3)
    assert softness.value == pytest.approx(1e-4)


def test_rows_that_were_firmed_up_stay_firm():
    softness = Softness()
    for _ in range(3):
        softness.note_step(FEASIBLE, Fake(primal_length=1, shift=0, point=Fake(dual_error=0.9)))
    softness.note_solves(FEASIBLE, 1e-3)
    assert softness.value == pytest.approx(1e-10)
