import numpy as np
import pytest

import powerflow_models as pm
from nlpipm import Pattern
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.layout import Layout, Shape


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_a_block_with_more_rows_than_variables_is_not_singular(monkeypatch, model):
    """The reference of case9 becomes a leaf without a unit, which is eliminated first."""
    case = pm.load_case("case9")
    case.gen[0, pm.Gen.STATUS] = 0
    found, factorise = [], CondensedMatrix.factorise
    monkeypatch.setattr(
        CondensedMatrix, "factorise", lambda *a: found.append(factorise(*a)) or found[-1]
    )
    solution = pm.solve_opf(case, model=model)
    assert not any(each.singular for each in found)

    case.bus[:2, pm.Bus.TYPE] = 1, 3  # the cost does not depend on which bus is the reference
    assert solution.objective == pytest.approx(pm.solve_opf(case, model=model).objective, rel=1e-6)


@pytest.mark.parametrize(
    ("columns", "fits"), [([0, 150], True), ([150, 0], True), ([1, 150], False)]
)
def test_a_new_row_needs_a_new_layout_only_if_it_links_free_variables(columns, fits):
    every, none = np.arange(200), Pattern(np.arange(0), np.arange(0))
    shape = Shape(Pattern(every, every), none, none, every == 0, 0, 0, None)
    layout = Layout(shape)
    assert layout.adopt(shape._replace(jh=Pattern(every[[0, 0]], every[columns]), slacks=1)) == fits
    if fits:  # only the free variable's square lands in the matrix
        inside = layout.slots.products[layout.slots.products < layout.matrix.data.size]
        assert inside.tolist() == [layout.slots.diagonal[150]]
