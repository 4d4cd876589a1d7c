"""The parts of the model, and the meaning of their multipliers."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import powerflow_models as pm
from powerflow_models import Branch, Bus, DcLine, Gen
from powerflow_models.testing import assert_network_equations

LIMITS = {
    "bus": ("buses", {Bus.VMAX: "mu_vmax", Bus.VMIN: "mu_vmin"}),
    "gen": ("generators", {Gen.PMAX: "mu_pmax", Gen.PMIN: "mu_pmin", Gen.QMAX: "mu_qmax"}),
    "branch": ("branches", {Branch.ANGMAX: "mu_angmax", Branch.ANGMIN: "mu_angmin"}),
    "dcline": (
        "dc_lines",
        {
            DcLine.PMIN: "mu_pmin",
            DcLine.PMAX: "mu_pmax",
            DcLine.QMAXF: "mu_qmaxf",
            DcLine.QMAXT: "mu_qmaxt",
        },
    ),
}


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("dcline", "dcline"),
        ("dcline", "bus"),
        ("angle_limits", "branch"),
        ("unrated_linear", "gen"),
    ],
)
def test_a_multiplier_is_the_saving_from_loosening_its_limit(name, table, network):
    def prepared():
        case = network(name)
        if name == "dcline":
            case.dcline[1, DcLine.LOSS1] = 0.05  # on the line that runs backwards
        return case

    solution, (results, columns) = pm.solve_opf(prepared(), tolerance=1e-10), LIMITS[table]
    step, checked = 1e-5 if table == "bus" else 1e-3, 0
    for column, heading in columns.items():
        prices = getattr(solution, results)[heading]
        for row in np.flatnonzero(prices > 1e-2):
            case = prepared()
            getattr(case, table)[row, column] += step if "max" in heading else -step
            saving = (solution.objective - pm.solve_opf(case, tolerance=1e-10).objective) / step
            assert saving == pytest.approx(prices[row], rel=5e-3, abs=2e-3)
            checked += 1
    assert checked


def test_a_plain_case_has_only_the_textbook_variables_and_equalities():
    problem = pm.solve_opf("case14").problem
    assert (len(problem.x0), problem.structure.equalities) == (2 * 14 + 2 * 5, 2 * 14)


def test_dc_lines_are_announced_and_can_be_left_out(network):
    case = network("dcline")
    assert "2 DC lines" in pm.solve_opf(case).message
    off = pm.solve_opf(case, dc_lines=False)
    case.dcline = None
    assert off.objective == pm.solve_opf(case).objective
    assert not off.dc_lines.in_service.any() and "DC" not in off.message


@pytest.mark.parametrize(
    "cost",
    [
        [2, 0, 0, 2, 3, 0, 0, 0, 0, 0],
        [1, 0, 0, 2, 0, 0, 10, 30, 0, 0],
        [1, 0, 0, 3, 0, 65, 10, 75, 110, 375],
    ],
)
def test_a_dc_line_has_a_cost(cost, network):
    case = network("dcline")
    free = pm.solve_opf(case).objective
    case.fields["dclinecost"] = np.array([cost, *[[2, *[0] * 9]] * 2], float)
    # The line stays at its 55 MW, at 3 $/MWh; the bent curve is 45 $/h above that line.
    assert pm.solve_opf(case).objective == pytest.approx(free + 165 + 45 * (cost[3] == 3))


def test_a_piecewise_reactive_cost_is_charged(network):
    case = network("shifter_tap")
    units, polynomial = len(case.gen), case.gencost[:, 4:7]
    case.gencost = np.pad(case.gencost, ((0, units), (0, 10 - case.gencost.shape[1])))
    case.gencost[units:] = 1, 0, 0, 3, -10, 20, 0, 0, 10, 20
    solution = pm.solve_opf(case)
    active = sum(map(np.polyval, polynomial, solution.generators.pg))
    assert solution.objective == pytest.approx(
        active + 2 * np.abs(solution.generators.qg).sum(), rel=1e-5
    )


def with_row(case, entries, extra=0, **fields):
    row = sparse.lil_array((1, 2 * len(case.bus) + 2 * len(case.gen) + extra))
    for column, value in entries.items():
        row[0, column] = value
    case.fields |= {"A": row.tocsc()} | {
        name: np.array([[value]]) for name, value in fields.items()
    }
    return case


def test_a_row_of_A_acts_as_the_limit_it_states_despite_equipment_out_of_service(network):
    limited = network("switched_off")
    free = pm.solve_opf(limited).generators
    unit = np.flatnonzero(free.in_service)[0]
    assert not free.in_service.all()
    limited.gen[unit, Gen.PMAX] = most = free.pg[unit] - 3
    expected = pm.solve_opf(limited)
    case = network("switched_off")
    solution = pm.solve_opf(with_row(case, {2 * len(case.bus) + unit: 1}, u=most / case.base_mva))
    assert solution.objective == pytest.approx(expected.objective, rel=1e-6)
    assert solution.multiplier("A") / case.base_mva == pytest.approx(
        [expected.generators.mu_pmax[unit]], abs=1e-3
    )


def test_extra_columns_of_A_are_variables():
    case = with_row(pm.load_case("case9"), {18: 1, 24: -1}, extra=1, l=0, u=0, zl=1.2, zu=2)
    solution = pm.solve_opf(case)
    assert solution.generators.pg[0] == pytest.approx(120, abs=1e-3)
    assert solution.value("z") == pytest.approx([1.2], abs=1e-5)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"A": np.ones((1, 12))}, "12 columns"),
        ({"A": np.full((1, 24), np.nan)}, "finite"),
        ({"A": "text"}, "matrix"),
        ({"A": np.ones((1, 24)), "l": np.zeros((2, 1))}, "l must hold 1"),
        ({"A": np.ones((1, 24)), "l": np.ones((1, 1)), "u": np.zeros((1, 1))}, "no value lies"),
        ({"N": np.ones((1, 24))}, "'N'"),
    ],
)
def test_bad_extra_fields_are_refused(fields, words):
    case = pm.load_case("case9")
    case.fields |= fields
    with pytest.raises(pm.CaseError, match=words):
        pm.solve_opf(case)


def test_soft_limits_change_nothing_where_the_limits_are_cheap_to_keep(network):
    hard, soft = (
        pm.solve_opf(network("angle_limits"), soft_limits=on, tolerance=1e-8)
        for on in (False, True)
    )
    assert soft.violations == ()
    assert soft.objective == pytest.approx(hard.objective, rel=1e-6)
    assert soft.buses.mu_vmax == pytest.approx(hard.buses.mu_vmax, rel=1e-3, abs=0.1)


def test_a_soft_rating_is_violated_at_its_price(network):
    case = network("infeasible_line")
    solution = pm.solve_opf(case, soft_limits={"flow": 500}, tolerance=1e-8)
    (violation,), flows = solution.violations, solution.branches
    assert (violation.kind, violation.row) == ("flow", 3)
    assert violation.amount == pytest.approx(np.hypot(flows.pf[3], flows.qf[3]) - 60, abs=1e-3)
    assert flows.mu_sf[3] + flows.mu_st[3] == pytest.approx(500, rel=1e-5)
    energy = sum(map(np.polyval, case.gencost[:, 4:], solution.generators.pg))
    assert solution.objective == pytest.approx(energy + 500 * violation.amount, rel=1e-6)
    assert_network_equations(case, solution)


@pytest.mark.parametrize("name", ["infeasible_capacity", "infeasible_island", "infeasible_line"])
def test_soft_limits_give_a_dispatch_anyway(name, network):
    solution = pm.solve_opf(network(name), soft_limits=True)
    assert solution.success and solution.violations
    assert_network_equations(solution.to_case(), solution)
    assert solution.generators.pg.sum() == pytest.approx(
        solution.buses.pd.sum() + solution.losses, abs=1e-2
    )


def test_later_edits_do_not_reach_a_solution(network):
    case = network("dcline")
    solution = pm.solve_opf(case)
    case.bus[:, Bus.NUMBER] += 100
    assert solution.buses.bus.tolist() == [1, 2, 3, 4, 5]


def test_a_solution_can_be_sent_to_another_process(network):
    solution = pm.solve_opf(network("infeasible_line"), soft_limits=True)
    assert pickle.loads(pickle.dumps(solution)).to_dict() == solution.to_dict()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": "warm"}, "start must be one of"),
        ({"objective": None}, "objective must be one of"),
        ({"flow_limit": "S"}, "flow_limit must be one of"),
        ({"soft_limits": {"flows": 1}}, "one of flow"),
        ({"soft_limits": {"flow": -1}}, "positive"),
        ({"soft_limits": "yes"}, "True, False or a dict"),
        ({"pieces": print}, "list of functions"),
        ({"max_iteration": 3}, "max_iterations"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        pm.solve_opf("case9", **options)


def test_a_generator_cut_off_by_an_outage_costs_what_leaving_it_out_does():
    case = pm.load_case("case300")
    case.branch[392, Branch.STATUS] = 0  # the only branch of bus 7002
    stranded = pm.solve_opf(case)
    case.bus[case.bus[:, 0] == 7002, Bus.TYPE] = 4
    assert stranded.status == "optimal"
    assert stranded.objective == pytest.approx(pm.solve_opf(case).objective, rel=1e-6)
