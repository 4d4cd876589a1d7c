"""Against MATPOWER's recorded answers."""

import csv
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

import powerflow_models as pm
from benchmarks.matpower_cases import outcome, reference_objectives
from powerflow_models.testing import assert_network_equations, assert_within_limits

NETWORKS = Path(__file__).parents[3] / "problems" / "networks"
ROWS = list(csv.DictReader((NETWORKS / "expected.csv").read_text().splitlines()))
REFERENCE = reference_objectives()
ENGINES = ["pd", "pc", "mcc", "wmcc"]
BACKENDS = ["superlu", *["pardiso"] * bool(find_spec("pypardiso"))]


def rows(status):
    return [pytest.param(row, id=row["file"]) for row in ROWS if row["status"] == status]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("row", rows("optimal"))
def test_small_network_has_matpowers_cost_and_price(row, method, backend):
    case = pm.load_case(NETWORKS / row["file"])
    solution = pm.solve_opf(case, method=method, backend=backend)
    assert (solution.status, solution.method, solution.backend) == ("optimal", method, backend)
    assert solution.objective == pytest.approx(float(row["objective"]), rel=1e-5)
    price = solution.buses.lmp[solution.buses.bus == int(row["dearest_bus"])]
    assert price == pytest.approx([float(row["lmp"])], abs=0.01)
    assert_network_equations(case, solution)
    assert_within_limits(case, solution)


@pytest.mark.parametrize("row", rows("infeasible"))
def test_infeasible_network_names_its_cause_and_its_cure(row):
    case = pm.load_case(NETWORKS / row["file"])
    solution = pm.solve_opf(case)
    assert solution.status == "infeasible"
    assert set(row["must_mention"].split()) <= set(re.findall(r"\w+", solution.message))
    assert pm.solve_opf(solution.diagnosis.relax(case)).status == "optimal"


@pytest.fixture(scope="module", params=["case14", "case118", "case300", "case2383wp", "case3120sp"])
def paper_case(request):
    return pm.load_case(request.param)


@pytest.mark.parametrize(
    ("method", "backend"), [*((m, None) for m in ENGINES), ("wmcc", "superlu")]
)
def test_the_papers_cases(paper_case, method, backend):
    solution = pm.solve_opf(paper_case, method=method, backend=backend)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(REFERENCE[paper_case.name], rel=1e-5)
    assert_network_equations(paper_case, solution)
    assert_within_limits(paper_case, solution)


@pytest.mark.parametrize("start", ["powerflow", "case"])
def test_other_starts_reach_the_same_optimum(paper_case, start):
    solution = pm.solve_opf(paper_case, start=start)
    assert solution.objective == pytest.approx(REFERENCE[paper_case.name], rel=1e-5)


@pytest.mark.parametrize("name", ["case9Q", "case30pwl", "case30Q", "case33bw", "case_ACTIVSg200"])
def test_cases_with_other_costs_and_units(name):
    assert pm.solve_opf(name).objective == pytest.approx(REFERENCE[name], rel=1e-5)


def test_the_survey_of_cases_tells_its_outcomes_apart(network):
    assert outcome(pm.load_case("case9"), "wmcc", REFERENCE["case9"])[0] == "solved"
    assert outcome(pm.load_case("case9"), "wmcc", REFERENCE["case9"] + 1)[0] == "FAILED"
    assert outcome(network("infeasible_capacity"), "wmcc", None)[0] == "infeasible"
    assert outcome(network("bad/no_costs"), "wmcc", None)[0] == "refused"


def test_a_limit_that_equals_the_default_binds_all_the_solves_together():
    creeping = pm.solve_opf("case9", boundary_fraction=0.02, max_iterations=500)
    assert (creeping.status, creeping.iterations) == ("iteration_limit", 500)
