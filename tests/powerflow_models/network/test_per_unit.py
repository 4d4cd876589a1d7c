"""The network means what the tables say, and a wrong value is refused by its place."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from powerflow_models.case import Branch, Bus, Cost, Gen
from powerflow_models.errors import CaseError
from powerflow_models.io import load_case
from powerflow_models.network.per_unit import build_network
from powerflow_models.network.validation import refuse_unmodelled

INF, NAN = np.inf, np.nan


def test_values_in_per_unit(small):
    network = build_network(small)
    small.bus[:] = small.gen[:] = small.branch[:] = 0  # later edits must not reach the network
    buses, units, branches = network.buses, network.generators, network.branches
    assert_array_equal(buses.number, [10, 30, 20])
    assert_allclose([buses.load[1], buses.shunt[1]], [1.2 + 0.4j, 0.1 - 0.2j])
    assert_allclose([buses.vm[1], buses.va[1], buses.vm_min[1]], [0.98, -np.pi / 30, 0.95])
    assert_array_equal(buses.regulated, [True, False, True])
    assert_array_equal(units.bus, [0, 2])
    assert_allclose([units.p_min, units.p_max, units.q_min], [[0.2, 0], [2, 3], [-0.4, -0.5]])
    assert_array_equal([branches.from_bus, branches.to_bus], [[0, 1], [1, 2]])
    assert_allclose(branches.series, [12 - 16j, -2j])
    assert_allclose(branches.tap, [1, 0.95j])
    assert_allclose(branches.rating, [1.5, INF])


def test_costs_in_per_unit(small):
    small.gencost = np.vstack([small.gencost, [[2, 0, 0, 4, 1, 0, 0, 7, NAN, 0], [2] + [0] * 9]])
    network = build_network(small)
    costs = network.active_costs
    assert_allclose(costs.polynomial, [[100, 1000, 25], [0, 0, 0]])
    assert_array_equal(costs.segment_owner, [1, 1])
    assert_allclose([costs.segment_slope, costs.segment_intercept], [[500, 1500], [10, -990]])
    assert_allclose(network.reactive_costs.polynomial, [[7, 0, 0, 125_000], [0, 0, 0, 0]])


def test_angle_limits(networks):
    branches = build_network(load_case(networks / "angle_limits.m")).branches
    assert_allclose(np.degrees(branches.angle_min), [-30, -INF, 0, -INF, -30])
    assert_allclose(np.degrees(branches.angle_max), [4, INF, INF, INF, 30])


def test_equipment_out_of_service_is_left_out_unchecked(networks):
    network = build_network(load_case(networks / "switched_off.m"))
    assert_array_equal(network.buses.number, [1, 2, 4, 5, 6])
    assert_array_equal([network.generators.rows, network.generators.bus], [[1, 3], [0, 3]])
    assert_array_equal(network.branches.rows, [0, 2, 4, 5, 6])
    assert_array_equal(network.active_costs.polynomial[:, 0], [120, 60])
    assert not network.buses.regulated[1]


def test_dc_lines_and_their_costs(networks):
    case = load_case(networks / "dcline.m")
    case.fields["dclinecost"] = np.array([[2, 0, 0, 2, price, 0] for price in (1, 2, 3)])
    network = build_network(case)
    lines = network.dc_lines
    assert_array_equal([lines.from_bus, lines.to_bus], [[0, 3], [4, 1]])
    assert_allclose([lines.fixed_loss, lines.loss_factor], [[0.008, 0.005], [0.025, 0]])
    assert_allclose(network.dc_line_costs.polynomial[:, 1], [100, 200])
    without = build_network(case, dc_lines=False)
    assert (len(without.dc_lines), without.dc_line_costs) == (0, None)


def test_a_missing_reference_goes_to_the_largest_unit(small):
    small.bus[0, Bus.TYPE] = 2
    assert_array_equal(build_network(small).buses.references, [2])


@given(st.data())
def test_islands_match_scipy_and_each_has_a_reference(data):
    count = data.draw(st.integers(2, 60))
    buses = st.integers(0, count - 1)
    pairs = st.lists(buses, min_size=2, max_size=2, unique=True)
    ends = np.array(data.draw(st.lists(pairs, min_size=count // 2, max_size=2 * count)))
    declared = data.draw(st.sets(buses, max_size=3))
    bus = [[i, 3 if i in declared else 1, *[1] * 11] for i in range(count)]
    branch = [[*pair, *[1] * 9] for pair in ends]
    found = build_network(load_case({"baseMVA": 1, "bus": bus, "gen": [], "branch": branch})).buses
    graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    islands, label = connected_components(graph, directed=False)
    assert_array_equal(found.island, label)
    assert declared <= set(found.references)
    assert set(label[found.references]) == set(range(islands))
    assert len(found.references) == len(declared) + islands - len({label[i] for i in declared})


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("bus", 1, Bus.NUMBER, 1.5, "line 6: bus row 2 .*1.5 is not a whole number"),
        ("bus", 2, Bus.NUMBER, 10, "line 7: bus row 3 .*10 is already used by row 1"),
        ("bus", 1, Bus.TYPE, 5, r"line 6: bus row 2 \(bus 30\): type 5"),
        ("bus", 1, Bus.PD, NAN, "line 6: .*Pd is NaN"),
        ("bus", 1, Bus.VMIN, 1.2, "line 6: .*Vmin 1.2 is above Vmax 1.05"),
        ("gen", 1, Gen.BUS, 99, "line 11: gen row 2 .*bus 99 is not in the bus table"),
        ("gen", 1, Gen.STATUS, NAN, "line 11: .*status is NaN"),
        ("gen", 0, Gen.QMAX, NAN, "line 10: .*Qmin -20 and Qmax NaN"),
        ("gen", 0, [Gen.PMIN, Gen.PMAX], INF, "line 10: .*Pmin Inf and Pmax Inf"),
        ("gen", 0, Gen.PC1, 5, "line 10: .*Pc1 5 above Pc2 0"),
        ("branch", 1, Branch.X, 0, r"line 15: branch row 2 \(bus 30 to 20\): r is 0 and x is 0"),
        ("branch", 0, Branch.RATE_A, -5, "line 14: .*rateA is -5"),
        ("branch", 0, Branch.ANGMIN, 50, "line 14: .*angmin 50 is above angmax 45"),
        ("gencost", 0, Cost.MODEL, 3, "line 18: gencost row 1: the model is 3"),
        ("gencost", 0, Cost.DATA, INF, "line 18: .*holds Inf"),
        ("gencost", 1, Cost.COUNT, 4, "line 19: .*needs 8 values"),
        ("gencost", 1, Cost.COUNT, 1, "line 19: .*at least 2 points"),
        ("gencost", 1, Cost.DATA + 4, 50, "line 19: .*50 follows 50"),
        ("gencost", 1, Cost.DATA + 5, 760, "line 19: .*not convex: at 50 .* from 10 to 5"),
    ],
)
def test_a_wrong_value_is_refused_by_its_place(small, table, row, column, value, message):
    getattr(small, table)[row, column] = value
    with pytest.raises(CaseError, match=f"small.m, {message}"):
        build_network(small)


def test_round_off_does_not_make_a_cost_concave(networks):
    assert len(build_network(load_case(networks / "piecewise.m")).active_costs.segment_owner) == 12


def test_wrong_costs_do_not_stop_a_network_that_needs_none(small):
    small.gencost = small.gencost[:1]
    with pytest.raises(CaseError, match="gencost has 1 rows, but 2 generators"):
        build_network(small)
    assert build_network(small, costs=False).active_costs is None


def test_no_line_is_claimed_once_rows_have_been_added(small):
    small.branch = np.vstack([[10, 99, *[1] * 11], small.branch])
    with pytest.raises(CaseError, match=r"small\.m: branch row 1 "):
        build_network(small)


@pytest.mark.parametrize("field", ["N", "reserves.req", "if.map", "softlims.VMAX.cost", "userfcn"])
def test_unmodelled_fields_are_refused_by_name(read, small_text, field):
    refuse_unmodelled(read(f"{small_text}mpc.N = []; mpc.areas = [1 10];"))
    with pytest.raises(CaseError, match=f"line 21: the field '{field.split('.')[0]}'"):
        refuse_unmodelled(read(f"{small_text}mpc.{field} = 1; mpc.userfcn = 1;"))


def test_unmodelled_equipment_stops_a_power_flow_too(read, small_text):
    with pytest.raises(CaseError, match="'convdc'"):
        build_network(read(f"{small_text}mpc.convdc = [1 2];"), costs=False)
