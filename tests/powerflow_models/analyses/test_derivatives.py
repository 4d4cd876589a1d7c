"""An OPF's derivatives, against differences of solves."""

import json
import pickle

import numpy as np
import pytest

import powerflow_models as pm
from powerflow_models import Branch, Bus, Gen
from powerflow_models.analyses.derivatives import DATA, RESULTS
from powerflow_models.cli import main

OUTPUTS = [f"{table}.{column}" for table, columns in RESULTS.items() for column in columns]
TABLES = {"buses": ("bus", Bus), "generators": ("gen", Gen), "branches": ("branch", Branch)}
STEPS = {"vmin": 1e-5, "vmax": 1e-5, "angmin": 1e-3, "angmax": 1e-3, "quadratic_cost": 1e-5}


def changed(case, by, change):
    case, (table, column) = case.copy(), by.split(".")
    if column.endswith("cost"):
        last = pm.Cost.DATA + case.gencost[: len(change), pm.Cost.COUNT].astype(int) - 1
        case.gencost[np.arange(len(change)), last - (1 if "linear" in column else 2)] += change
    else:
        name, columns = TABLES[table]
        values = getattr(case, name)[:, columns[column.upper()]]
        values += change * (values != 0 if table == "branches" or column[1] == "m" else 1)
    return case


def compare(case, inputs, **options):
    """Along a random change in each whole column, which must move the solution."""
    solution = pm.solve_opf(case, **options)
    for by in inputs:
        table, column = by.split(".")
        way = np.random.default_rng(1).uniform(0.5, 1, len(getattr(solution, table).in_service))
        if not column.endswith("cost"):
            name = TABLES[table][0]
            way = (getattr(changed(case, by, way), name) - getattr(case, name)).round(12)
            way = np.nan_to_num(way).sum(axis=1)
        step, moved = STEPS.get(column, 3e-3), 0.0
        low, high = (
            pm.solve_opf(changed(case, by, sign * step * way), tolerance=1e-11, **options)
            for sign in (-1, 1)
        )
        for of in OUTPUTS:
            table, column = of.split(".")
            expected = (getattr(high, table)[column] - getattr(low, table)[column]) / (2 * step)
            size = np.abs(expected).max(initial=0)
            found = solution.derivative(of, by) @ way
            assert found == pytest.approx(expected, abs=1e-3 * size + 1e-7 / step), (of, by)
            moved = max(moved, size)
        assert moved > 1e-3, by


def congested():
    """Each kind of limit binds somewhere, and the tables have rows that are out of service."""
    case = pm.load_case("case14")
    case.branch[0, Branch.RATE_A] = 100
    case.branch[[3, 5], Branch.ANGMIN : Branch.ANGMAX + 1] = [[-30, 30], [-0.3, 30]]
    case.branch[9, Branch.ANGMIN : Branch.ANGMAX + 1] = -30, 3
    case.branch[18, Branch.STATUS] = 0
    case.gen[[1, 4], Gen.PMAX], case.gen[2, Gen.PMIN] = (30, 100), 10
    case.bus[13, Bus.VMIN] = 1.0
    return case


@pytest.mark.parametrize("model", ["ac", "dc"])
def test_loads_costs_and_limits_of_active_power(model):
    inputs = "buses.pd generators.linear_cost generators.quadratic_cost branches.rate_a"
    compare(congested(), [*inputs.split(), "branches.angmax"], model=model)
    case = pm.load_case("case9")
    case.gen[1, Gen.PMAX] = 100
    compare(case, ["generators.pmax"], model=model)


def test_soft_limits_that_hold_and_that_are_violated():
    case = congested()
    inputs = ["buses.pd", "buses.vmax", "generators.pmax", "branches.rate_a"]
    compare(case, inputs, soft_limits=True)
    compare(case, inputs[:2], soft_limits={"flow": 1.0, "generation": 1.0})


def test_reactive_power_and_voltage():
    case = pm.load_case("case14")
    case.gen[4, Gen.QMIN], case.gen[1, Gen.QMAX], case.gen[3, Gen.PMIN] = 15, 10, 20
    inputs = "buses.qd buses.vmax generators.qmin generators.qmax generators.pmin"
    compare(case, inputs.split())


def test_lower_limits_of_voltage_and_angle():
    case = pm.load_case("case9")
    case.bus[8, Bus.VMIN] = 1.0735
    case.branch[6, Branch.ANGMIN : Branch.ANGMAX + 1] = -3, 30
    compare(case, ["buses.vmin", "branches.angmin"])


@pytest.mark.parametrize(
    "options",
    [{"flow_limit": "current"}, {"flow_limit": "active"}, {"objective": "losses"}],
    ids=str,
)
def test_other_formulations(options):
    case = pm.load_case("case9")
    case.branch[0, Branch.RATE_A] = 60
    case.fields["load_shares"] = np.array([[5, 0.3, 0.2, 0.4, 0.5]])
    compare(case, ["buses.pd", "buses.qd", "branches.rate_a"], **options)


@pytest.mark.parametrize(
    ("name", "options", "inputs"),
    [
        ("dcline", {}, "buses.pd"),
        ("two_islands_base40", {}, "buses.pd"),
        ("switched_off", {}, "buses.pd"),
        ("piecewise", {}, "buses.pd"),
        ("dispatchable_load", {}, "buses.pd generators.pmin generators.qmin"),
        ("shifter_tap", {"taps": (0.8, 1.2), "shifters": 30}, "buses.pd buses.qd"),
        ("infeasible_line", {"soft_limits": {"flow": 500}}, "buses.pd"),
        ("infeasible_capacity", {"soft_limits": {"load": 900}}, "buses.pd buses.qd"),
    ],
)
def test_other_equipment(network, name, options, inputs):
    case = network(name)
    case.bus[0, Bus.PD] += 5  # Only a load that exists can be shed.
    if name == "dcline":  # Its ends would share their buses' reactive power in any way.
        case.dcline[:, pm.DcLine.QMINF : pm.DcLine.QMAXT + 1] = 0
    compare(case, inputs.split(), **options)


def test_marginal_emissions_are_one_weighted_sum(tmp_path, capsys):
    solution, rates = pm.solve_opf(congested()), np.array([0.9, 0.4, 0, 0, 0.6])
    expected = rates @ solution.derivative("generators.pg", "buses.pd")
    rows = [{"generator": at + 1, "rate (kg/MWh)": 1e3 * rates[at]} for at in (4, 0, 1)]
    for given in (rates, rates.tolist(), rows):
        assert solution.marginal_emissions(given) == pytest.approx(expected, abs=1e-6)
    sent = pickle.loads(pickle.dumps(solution))
    assert sent.marginal_emissions(rates) == pytest.approx(expected, abs=1e-6)
    pm.save_case(congested(), case := tmp_path / "case.m")
    (table := tmp_path / "rates.csv").write_text("generator,rate\n1,0.9\n2,0.4\n5,0.6\n")
    assert main(["solve", str(case), "--emissions", str(table), "--json"]) == 0
    buses = json.loads(capsys.readouterr().out)["buses"]
    assert [bus["marginal_emissions"] for bus in buses] == pytest.approx(expected, abs=1e-6)
    assert main(["solve", str(case), "--emissions", str(table)]) == 0
    assert f"{expected.max():.4f} t/MWh" in capsys.readouterr().out


def test_a_dispatch_that_is_not_unique_has_no_derivative():
    case = pm.load_case("case9")
    case.gencost[:, pm.Cost.DATA :] = 0, 10, 0
    with pytest.warns(RuntimeWarning, match="do not exist"):
        found = pm.solve_opf(case, model="dc").derivative("generators.pg", "buses.pd")
    assert np.isnan(found).all()


def test_what_is_refused(network):
    solution = pm.solve_opf("case9", objective="losses")
    for arguments, words in [
        (("pg", "buses.pd"), "`of` must be one of buses.vm"),
        (("buses.vm", "buses.load"), DATA["branches"][0]),
        (("buses.vm", "generators.linear_cost"), "costs play no part"),
        (("generators.pg", "buses.pd", [1, 2]), "3 finite numbers"),
    ]:
        with pytest.raises(ValueError, match=words):
            solution.derivative(*arguments)
    with pytest.raises(ValueError, match="infeasible"):
        pm.solve_opf(network("infeasible_capacity")).derivative("buses.vm", "buses.pd")
    with pytest.raises(ValueError, match="secure dispatch"):
        pm.solve_secure_opf("case9", {"branch": [2]}).marginal_emissions([1, 0, 0])
