import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import powerflow_models as pm
from powerflow_models import Branch, Bus
from powerflow_models.results import opf
from powerflow_models.testing import feasible_cases


def test_dc_congestion_is_the_shadow_prices_times_pypowers_shift_factors():
    from pypower.makePTDF import makePTDF

    case = pm.load_case("pglib_opf_case118_ieee")
    solution = pm.solve_opf(case, model="dc", tolerance=1e-9)
    bus, branch = case.bus.copy(), case.branch.copy()
    bus[:, 0], branch[:, :2] = bus[:, 0] - 1, branch[:, :2] - 1
    expected = (solution.branches.mu_st - solution.branches.mu_sf) @ makePTDF(100, bus, branch)
    assert np.abs(expected).max() > 1 and not solution.buses.lmp_loss.any()
    assert solution.buses.lmp_congestion == pytest.approx(expected, abs=1e-5)


def test_ac_parts_are_what_a_power_flow_says_of_one_more_megawatt():
    """With free reactive power at every bus, the voltages are held as the definition has them."""
    case = pm.load_case("case5")
    condenser = case.gen[0] * 0
    condenser[[pm.Gen.BUS, pm.Gen.VG, pm.Gen.STATUS]] = 2, 1, 1
    case.gen, case.gencost = np.vstack([case.gen, condenser]), case.gencost[[0, 1, 2, 3, 4, 4]]
    case.gen[:, [pm.Gen.QMIN, pm.Gen.QMAX]], case.bus[1, Bus.TYPE] = (-5000, 5000), 2
    solution = pm.solve_opf(case, tolerance=1e-9)
    buses, limits, solved = solution.buses, solution.branches, solution.to_case()

    def costs(row, more):
        changed = solved.copy()
        changed.bus[row, Bus.PD] += more
        flow = pm.solve_power_flow(changed, tolerance=1e-12)
        ends = flow.branches
        used = limits.mu_sf @ np.hypot(ends.pf, ends.qf) + limits.mu_st @ np.hypot(ends.pt, ends.qt)
        return np.array([flow.losses * buses.lmp[3], used])

    loss, congestion = np.array([(costs(r, 0.01) - costs(r, -0.01)) / 0.02 for r in range(5)]).T
    assert buses.lmp_energy == pytest.approx(buses.lmp[3]) and np.abs(congestion).max() > 10
    assert buses.lmp_loss == pytest.approx(loss, abs=1e-4)
    assert buses.lmp_congestion == pytest.approx(congestion, abs=1e-4)


@settings(max_examples=20)
@given(feasible_cases(), st.sampled_from(["ac", "dc"]), st.sampled_from(["cost", "losses"]))
def test_without_branch_limits_there_is_no_congestion(case, model, objective):
    assume((model, objective) != ("dc", "losses"))
    case.branch[:, [Branch.RATE_A, Branch.ANGMIN, Branch.ANGMAX]] = 0
    solution = pm.solve_opf(case, model=model, objective=objective, tolerance=1e-8)
    assume(solution.success)
    assert solution.buses.lmp_congestion == pytest.approx(0, abs=1e-4)
    assert solution.buses.lmp_energy + solution.buses.lmp_loss == pytest.approx(
        solution.buses.lmp, abs=1e-4
    )


def test_each_island_has_its_own_energy_price(network):
    case = network("two_islands_base40")
    buses = pm.solve_opf(case).buses
    assert set(buses.lmp_energy) == set(buses.lmp[case.bus[:, Bus.TYPE] == 3])
    assert len(set(buses.lmp_energy)) == 2


def test_an_infeasible_case_has_no_parts(network):
    row = pm.solve_opf(network("infeasible_line")).to_dict()["buses"][1]
    assert [row[name] for name in opf.PARTS] == [None] * 3


def test_the_parts_wait_until_they_are_read(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(opf, "price_parts", None)
        solution = pm.solve_opf("case9")
        assert solution.buses.lmp.all() and solution.to_case() and "lmp_loss" in solution.buses
    assert pickle.loads(pickle.dumps(solution.buses)).lmp_loss.any()
    for whole in (
        dict,
        list,
        lambda table: {**table},
        lambda table: table.to_pandas(),
        lambda table: table.copy(),
        lambda table: table | {},
    ):
        assert "lmp_congestion" in whole(pm.solve_opf("case9").buses)
