import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

from nlpipm.ipopt import INF, CyIpoptEvaluationError, Problem
from problems import every_side
from problems.every_side import HIGH, LOW, LOWER, START, UPPER, Callbacks


def problem(callbacks, **options):
    built = Problem(6, 4, callbacks, np.maximum(LOWER, -2e19), UPPER, LOW, HIGH)
    for option in options.items():
        built.add_option(*option)
    return built


def assert_solved(info, sense=1):
    assert info["status"] == 0 and isinstance(info["status_msg"], bytes)
    assert info["obj_val"] == pytest.approx(sense * every_side.OBJECTIVE)
    assert_allclose(info["x"], every_side.X, atol=1e-6)
    assert_allclose(info["g"], [4, 1, -1, 2], atol=1e-6)
    expected = every_side.Y, every_side.Z_LOWER, every_side.Z_UPPER
    for name, values in zip(("mult_g", "mult_x_L", "mult_x_U"), expected, strict=True):
        assert_allclose(info[name], sense * values, atol=1e-5)


class Dense(Callbacks):
    jacobianstructure = hessianstructure = None

    def jacobian(self, x):
        matrix = np.zeros((4, 6))
        matrix[Callbacks().jacobianstructure()] = super().jacobian(x)
        return matrix

    def hessian(self, *arguments):
        matrix = np.zeros((6, 6))
        matrix[Callbacks().hessianstructure()] = super().hessian(*arguments)
        return matrix[np.tril_indices(6)]


class FirstOrder(Callbacks):
    hessian = None


@pytest.mark.parametrize("callbacks", [Callbacks, Dense, FirstOrder])
def test_the_solution_and_its_multipliers(callbacks):
    assert_solved(problem(callbacks()).solve(START)[1])


def test_scaling_changes_no_answer_and_a_negative_factor_maximises():
    class Negated(Callbacks):
        def objective(self, x):
            return -super().objective(x)

        def gradient(self, x):
            return -super().gradient(x)

        def hessian(self, x, y, weight):
            return super().hessian(x, y, -weight)

    scaled = problem(Negated(), nlp_scaling_method="user-scaling")
    scaled.set_problem_scaling(-3, [1, 2, 3, 4, 5, 6], [10, 0.1, 2, 1])
    assert_solved(scaled.solve(START)[1], sense=-1)


def test_a_warm_start_at_the_solution_has_little_to_do():
    x, info = problem(Callbacks()).solve(START)
    warm = problem(Callbacks(), warm_start_init_point="yes", max_iter=3)
    assert_solved(warm.solve(x, info["mult_g"], info["mult_x_L"], info["mult_x_U"])[1])


def test_a_subclass_watches_its_iterates_and_stops():
    class Watched(Callbacks, Problem):
        def intermediate(self, mode, number, objective, *others):
            seen.append((number, objective, self.get_current_iterate(), len(others)))
            violations.append(self.get_current_violations())
            return number < last

    seen, violations, last = [], [], 2
    watched = Watched(6, 4, lb=LOWER, ub=UPPER, cl=LOW, cu=HIGH)
    assert watched.solve(START)[1]["status"] == 5
    assert [number for number, *_ in seen] == [0, 1, 2]
    assert all(f == watched.objective(at["x"]) and others == 8 for _, f, at, others in seen)
    assert_allclose(violations[0]["g_violation"], [3, 0, 0, 0])
    with pytest.raises(RuntimeError, match="within the intermediate"):
        watched.get_current_iterate()


def test_an_evaluation_error_shortens_the_step_and_any_other_is_raised():
    class Logarithm:
        def objective(self, x):
            if x[0] <= 0:
                raise error
            return x[0] - np.log(x[0])

        def gradient(self, x):
            return 1 - 1 / x

        def hessian(self, x, y, weight):
            return weight / x**2

    error = CyIpoptEvaluationError
    assert Problem(1, 0, Logarithm()).solve([10])[0] == pytest.approx(1)
    assert Problem(1, 0, Logarithm()).solve([-1])[1]["status"] == -13
    error = KeyError
    with pytest.raises(KeyError):
        Problem(1, 0, Logarithm()).solve([10])


def test_status_codes():
    assert problem(Callbacks(), max_iter=1).solve(START)[1]["status"] == -1
    assert problem(Callbacks(), max_cpu_time=1e-9).solve(START)[1]["status"] == -4
    assert problem(Callbacks(), max_wall_time=1e-9).solve(START)[1]["status"] == -5
    assert Problem(6, 4, Callbacks(), [-1] * 6, [1] * 6, LOW, HIGH).solve(START)[1]["status"] == 2
    assert Problem(6, 4, Callbacks(), cl=HIGH, cu=LOW).solve(START)[1]["status"] == -11


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"jacobian": None}, "'jacobian' must be defined"),
        ({"jacobian": lambda self, x: [1, 2]}, r"jacobian has shape \(2,\), expected \(5,\)"),
        ({"jacobianstructure": lambda self: ([4], [0])}, "outside the shape"),
        ({"hessianstructure": lambda self: ([0], [1])}, "lower triangle"),
    ],
)
def test_bad_callbacks_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        problem(type("Bad", (Callbacks,), changes)()).solve(START)


@pytest.mark.parametrize("approximation", ["exact", "limited-memory"])
def test_derivatives_are_asked_for_where_the_objective_last_was(approximation):
    class Taped:
        def objective(self, x):
            self.point = x.copy()
            return rosen(x)

        def gradient(self, x):
            assert_allclose(x, self.point, rtol=0)
            return rosen_der(x)

        def hessian(self, x, y, weight):
            assert_allclose(x, self.point, rtol=0)
            return weight * rosen_hess(x)[np.tril_indices(3)]

    problem = Problem(n=3, m=0, problem_obj=Taped(), ub=[INF] * 3)
    problem.add_option("hessian_approximation", approximation)
    assert_allclose(problem.solve([-1.2, 1, 0.5])[0], 1, atol=1e-5)
