import copy
import math
import tempfile

import pytest
from numpy.testing import assert_allclose

pytest.importorskip("pyomo")

import pyomo.environ as pyo
from pyomo import dae, kernel
from pyomo.contrib.parmest.utils import ipopt_solve_with_stats
from pyomo.contrib.sensitivity_toolbox.sens import sensitivity_calculation
from pyomo.version import version_info

import nlpipm.pyomo
from nlpipm.backends.superlu import SuperLu
from nlpipm.interfaces.ampl import reader
from nlpipm.interfaces.ampl.model import NlModel
from problems import every_side


def solve(model, **keywords):
    return pyo.SolverFactory("nlpipm").solve(model, **keywords).solver.termination_condition


def assert_solved(m, sense=1):
    """A dual is the slope of the optimal objective by the limit."""
    assert_allclose([x.value for x in m.x.values()], every_side.X, atol=1e-6)
    assert_allclose([m.dual[row] for row in m.rows.values()], -sense * every_side.Y, atol=1e-5)
    assert m.ipopt_zL_out[m.x[4]] == pytest.approx(5 * sense)
    assert m.ipopt_zU_out[m.x[3]] == pytest.approx(-2 * sense)


@pytest.mark.parametrize("sense", [1, -1])
def test_the_solution_and_its_suffixes_then_a_warm_start(sense):
    m = every_side.for_pyomo(maximise=sense < 0)
    assert solve(m) == "optimal"
    assert_solved(m, sense)
    for side in "LU":
        m.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
        m.component(f"ipopt_z{side}_in").update(m.component(f"ipopt_z{side}_out"))
    assert solve(m, options={"warm_start_init_point": "yes", "max_iter": 3}) == "optimal"
    assert_solved(m, sense)


def test_scaling_factors_change_no_answer():
    m = every_side.for_pyomo()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.cost, 1e-2), (m.rows[1], 30), (m.x[3], 0.2)])
    solve(m, options={"nlp_scaling_method": "user-scaling"})
    assert_solved(m)


def test_fixed_variables_parameters_and_blocks_between_solves():
    m = every_side.for_pyomo()
    m.part = pyo.Block()
    m.part.on = pyo.Var(domain=pyo.Binary)
    m.part.on.fix(1)
    m.part.cap = pyo.Constraint(expr=m.x[5] <= 0.5 * m.part.on)
    m.part.constant = pyo.Constraint(expr=m.part.on <= 1)
    m.x[3].fix(0)
    assert solve(m) == "optimal"
    assert (m.x[3].value, m.x[5].value) == pytest.approx((0, 0.5))
    m.part.deactivate()
    m.target[5] = 3
    solve(m)
    assert m.x[5].value == pytest.approx(3)


def test_an_optimal_control_problem_of_pyomo_dae():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.rate = dae.DerivativeVar(m.x)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t])
    m.total = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2 + m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.total)
    m.x[0].fix(1)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=400)
    assert solve(m) == "optimal"
    assert pyo.value(m.cost) == pytest.approx(math.tanh(1), abs=2e-3)


def test_a_kernel_model():
    m = kernel.block()
    m.x = kernel.variable(lb=2)
    m.cost = kernel.objective(m.x**2)
    assert solve(m) == "optimal" and m.x.value == pytest.approx(2)


def test_termination_conditions():
    assert solve(every_side.for_pyomo(), options={"max_iter": 1}) == "maxIterations"
    assert solve(every_side.for_pyomo(), timelimit=1e-9) == "maxIterations"
    m = every_side.for_pyomo()
    m.x[0].bounds = -1, 1
    assert solve(m, load_solutions=False) == "infeasible" and m.x[0].value == 1
    m.x[0].bounds = 3, 1
    assert solve(m, load_solutions=False) == "infeasible"
    m = every_side.for_pyomo()
    m.y = pyo.Var(initialize=0)
    m.cost.expr += m.y
    assert solve(m, load_solutions=False) == "unbounded"


def test_tee_and_logfile(capsys, tmp_path):
    solve(every_side.for_pyomo(), logfile=str(tmp_path / "log"))
    assert capsys.readouterr() == ("", "")
    solve(every_side.for_pyomo(), tee=True)
    shown = capsys.readouterr().out
    assert "barrier" in shown and shown in (tmp_path / "log").read_text()


def test_an_option_without_meaning_warns_once():
    solver = pyo.SolverFactory("nlpipm", options={"linear_solver": "ma27"})
    with pytest.warns(UserWarning, match="linear_solver") as caught:
        for _ in range(2):
            solver.solve(every_side.for_pyomo())
    assert len(caught) == 1


def test_what_cannot_be_solved_is_refused_by_name_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for index in (1, 2, 5):  # nonlinear in all, in the objective only, in both
        m = every_side.for_pyomo()
        m.x[index].domain = pyo.Integers
        with pytest.raises(ValueError, match=rf"integer variable x\[{index}\]$"):
            solve(m)
    m = every_side.for_pyomo()
    m.gamma = pyo.ExternalFunction(library="gsl.so", function="gsl_sf_gamma")
    m.cost.expr += m.gamma(m.x[0])
    with pytest.raises(ValueError, match="external function gsl_sf_gamma"):
        solve(m)
    m = every_side.for_pyomo()
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    with pytest.raises(ValueError, match="SOS"):
        solve(m)
    with pytest.raises(TypeError, match="max_itre"):
        solve(every_side.for_pyomo(), options={"max_itre": 1})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("sense", "expected"), [(pyo.minimize, 2), (pyo.maximize, -1)])
def test_a_negative_scaling_factor_turns_the_objective_over(sense, expected):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 2))
    m.cost = pyo.Objective(expr=pyo.exp(m.x), sense=sense)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost] = -3
    assert solve(m, options={"nlp_scaling_method": "user-scaling"}) == "optimal"
    assert m.x.value == pytest.approx(expected)


def nearest_point_on_a_line():
    """At p = 2 it is (1.4, -0.2), with the slopes (1.08, -0.44) by p."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(initialize=1), pyo.Var(initialize=1), pyo.Param(default=2, mutable=True)
    m.distance = pyo.Objective(expr=(m.x - m.p) ** 2 + (m.y - 1) ** 2)
    m.line = pyo.Constraint(expr=m.x + m.p * m.y == 1)
    return m


def test_pyomo_s_sensitivity_toolbox_gets_a_first_order_update():
    m = nearest_point_on_a_line()
    with nlpipm.pyomo.replace_ipopt():
        m = sensitivity_calculation("sipopt", m, [m.p], [2.1])
    assert (m.sens_sol_state_1[m.x], m.sens_sol_state_1[m.y]) == pytest.approx((1.508, -0.244))
    m.x.value = 9
    with pytest.warns(RuntimeWarning, match="is NaN"):
        solve(m, options={"run_sens": "yes", "max_iter": 0})
    assert math.isnan(m.sens_sol_state_1[m.x])
    m.sens_state_1[m.x] = 2
    for model in (m, nearest_point_on_a_line()):
        with pytest.raises(ValueError, match="sens_init_constr"):
            solve(model, options={"run_sens": "yes"})


def test_parmest_reads_the_output_file():
    solver = pyo.SolverFactory("nlpipm")
    _, is_solved, iterations, _, shift = ipopt_solve_with_stats(every_side.for_pyomo(), solver)
    assert is_solved and f", {iterations} iterations" in solver._log and shift == "-"


def test_a_second_solve_keeps_the_derivatives_and_the_analysis(monkeypatch):
    analyses, models = [], []

    class Counting(SuperLu):
        def analyse(self, matrix):
            analyses.append(matrix)
            return super().analyse(matrix)

    monkeypatch.setattr(reader, "NlModel", lambda *given: models.append(1) or NlModel(*given))
    m, solver = (
        nearest_point_on_a_line(),
        pyo.SolverFactory("nlpipm", options={"backend": Counting}),
    )
    for p, limit, x, built in [(2, 1, 1.4, 1), (2, 9, 3, 1), (1, 4, 2, 2)]:
        m.p, m.line = p, m.x + m.p * m.y == limit
        solver.solve(m)
        assert (m.x.value, len(models), len(analyses)) == (pytest.approx(x), built, 1)
    assert isinstance(copy.deepcopy(solver._files), type(solver._files))


@pytest.mark.skipif(version_info < (6, 10, 1), reason="needs the newer interface")
def test_the_newer_interface_and_the_replacement_of_ipopt():
    from pyomo.contrib.solver.common.factory import SolverFactory

    def classes():
        older = map(pyo.SolverFactory.get_class, ("ipopt", "ipopt_v2"))
        return [*older, SolverFactory.get_class("ipopt"), "ipopt_sens" in pyo.SolverFactory]

    before = classes()
    with nlpipm.pyomo.replace_ipopt():
        older = [pyo.SolverFactory(name) for name in ("ipopt", "ipopt_v2", "nlpipm_v2")]
        newer = [SolverFactory(name) for name in ("ipopt", "nlpipm")]
    assert classes() == before
    for solver in older + newer:
        assert solver.available()
        results = solver.solve(m := every_side.for_pyomo())
        assert_solved(m)
    assert f", {results.extra_info.iteration_count} iterations" in results.solver_log
    assert solver.solve(nearest_point_on_a_line()).incumbent_objective == pytest.approx(1.8)
    late = solver.solve(m, time_limit=1e-9, raise_exception_on_nonoptimal_result=False)
    assert late.termination_condition.name == "maxTimeLimit"
