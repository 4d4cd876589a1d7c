from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import nlpipm
import powerflow_models as pm
from powerflow_models import Gen
from problems import emissions_cap, interface_limit, reserve_requirement

EXAMPLES = {
    "interface": (lambda bound: interface_limit.interface_limit([1, 2], bound), 150),
    "emissions": (lambda bound: emissions_cap.emissions_cap(emissions_cap.RATES, bound), 220),
    "requirement": (
        lambda bound: reserve_requirement.reserve_requirement(reserve_requirement.OFFERS, bound),
        300,
    ),
}


def solve(*pieces):
    return pm.solve_opf("case14", pieces=pieces, tolerance=1e-9)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_binds_at_the_price_of_its_bound(name):
    piece, bound = EXAMPLES[name]
    solution = solve(piece(bound))
    saving = (solve(piece(bound - 0.1)).objective - solve(piece(bound + 0.1)).objective) / 0.2
    assert abs(saving) > 1
    assert solution.value(name) == pytest.approx([bound])
    assert solution.multiplier(name) == pytest.approx([saving], rel=1e-4)
    assert not nlpipm.check_derivatives(solution.problem).mismatches


def test_the_examples_constrain_what_they_say():
    flows = solve(EXAMPLES["interface"][0](150)).branches
    assert flows.pf[(flows.from_bus <= 2) & (flows.to_bus > 2)].sum() == pytest.approx(150)
    pg = solve(EXAMPLES["emissions"][0](220)).generators.pg
    assert emissions_cap.RATES @ (pg + 1e-3 * pg**2) == pytest.approx(220)
    solution = solve(EXAMPLES["requirement"][0](300))
    reserve = 100 * solution.value("reserve")
    assert (solution.generators.pg + reserve <= solution.case.gen[:, Gen.PMAX] + 1e-6).all()
    assert solution.value("reserve_cost") == pytest.approx([reserve_requirement.OFFERS @ reserve])


@pytest.mark.parametrize("example", [emissions_cap, interface_limit, reserve_requirement])
def test_an_example_runs(example, capsys):
    example.main()
    assert capsys.readouterr().out.startswith("optimal")


def test_a_nonlinear_constraint_on_several_variables():
    def stator(model):
        size = model.nonlinear(
            [model.pg[0], model.qg[0]],
            lambda v: v @ v,
            lambda v: 2 * v,
            lambda v, w: 2 * w[0] * sparse.eye_array(2),
        )
        model.constrain("stator", size, upper=1.5**2)

    solution = solve(stator)
    assert np.hypot(solution.generators.pg[0], solution.generators.qg[0]) == pytest.approx(150)
    assert not nlpipm.check_derivatives(solution.problem).mismatches


def test_a_custom_source_is_the_same_as_less_load(network):
    def battery(model):
        power = model.add_variables("battery", [0.0], lower=0, upper=0.5)
        model.inject_active(model.bus_positions([3]), power)

    case = network("infeasible_capacity")
    solution = pm.solve_opf(case, pieces=[battery])
    case.bus[2, pm.Bus.PD] -= 50
    assert solution.objective == pytest.approx(pm.solve_opf(case).objective, rel=1e-6)
    assert solution.multiplier("battery") == pytest.approx([100 * solution.buses.lmp[2]], rel=1e-4)


def test_the_arithmetic_of_expressions():
    def arithmetic(pg):
        matrix = sparse.csr_array(np.arange(10.0).reshape(2, 5))
        return 1 - (matrix @ (np.arange(5) * pg + 2) / 4 - pg[[3, 0]]) + -pg[:2]

    solution = solve(lambda model: model.constrain("free", arithmetic(model.linear(model.pg))))
    assert solution.value("free") == pytest.approx(arithmetic(solution.generators.pg / 100))
    assert solution.multiplier("free").tolist() == [0, 0]


def test_an_impossible_custom_constraint_is_named():
    solution = pm.solve_opf("case14", pieces=[EXAMPLES["requirement"][0](900)])
    assert solution.status == "infeasible"
    assert {change.kind for change in solution.diagnosis.relaxations} <= {
        "requirement.lower",
        "headroom.upper",
    }


def term(rows=(0,), columns=(0,), jacobian=(1.0,)):
    return SimpleNamespace(
        jacobian_pattern=(rows, columns),
        hessian_pattern=((), ()),
        values=lambda x: x[:1],
        jacobian=lambda x: jacobian,
        hessian=lambda x, w: (),
    )


MISTAKES = [
    (lambda m: m.linear([m.size]), "no variable 38"),
    (lambda m: m.linear([-1]), "no variable -1"),
    (lambda m: m.linear([0.5]), "integers"),
    (lambda m: m.linear(m.pg > 0), "integers"),
    (lambda m: m.linear(m.pg) * [1, 2], "does not fit 5"),
    (lambda m: m.linear(m.pg) * np.nan, "finite"),
    (lambda m: m.linear(m.pg) * m.linear(m.pg), "nonlinear"),
    (lambda m: m.linear(m.pg) + m.linear(m.vm), "5 and 14"),
    (lambda m: np.ones(4) @ m.linear(m.pg), "4 coefficients"),
    (lambda m: m.constrain("c", m.pg, upper=1), "needs an expression"),
    (lambda m: m.constrain("pg", m.linear(m.pg)), "already has"),
    (lambda m: m.constrain("c", m.linear(m.pg), lower=2, upper=1), "no value lies"),
    (lambda m: m.constrain("c", m.linear(m.pg), upper=[1, 2]), "one number, or 5"),
    (lambda m: m.add_variables("v", [np.nan]), "finite"),
    (lambda m: m.add_variables("v", [0], 1, 0), "no value lies"),
    (lambda m: m.bus_positions([99]), "bus 99"),
    (lambda m: m.active_flows([20]), "branch position 20"),
    (lambda m: m.inject_active([14], m.pg[:1]), "balance: there is no row 28"),
    (lambda m: m.cost.add_linear(0, 99, 1.0), "no variable 99"),
    (lambda m: m.cost.add_term(term(rows=(1,))), "no row 1"),
    (lambda m: m.cost.add_term(term(columns=(0, 1))), "1 rows but 2 columns"),
    (lambda m: m.cost.add_term(term(jacobian=(1, 2))), r"Jacobian .* shape \(2,\)"),
    (lambda m: m.nonlinear([0, 0], sum, sum, sum), "distinct"),
    (lambda m: m.add_cost("c", m.nonlinear(m.pg, sum, sum, sum)), "Jacobian has the shape"),
    (lambda m: m.add_cost("c", m.elementwise(m.pg, np.diff, sum, sum)), "elementwise function"),
]


@pytest.mark.parametrize(("piece", "words"), MISTAKES)
def test_a_mistake_in_a_piece_is_explained(piece, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(piece)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(KeyError, match="balance"):
        solve().multiplier("reserve")
