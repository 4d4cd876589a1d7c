"""Faults that users report against other solvers, under every engine."""

import gc
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import nlpipm
from nlpipm import Problem
from nlpipm.testing import assert_kkt
from problems import hs71

METHODS = ["pd", "pc", "mcc", "wmcc"]
HS71_X = [1, 4.7429994, 3.8211503, 1.3794082]
MATRICES = ["equality_jacobian", "inequality_jacobian", "hessian"]
CALLBACKS = ["objective", "gradient", "equalities", "inequalities", *MATRICES]


@pytest.fixture(params=METHODS)
def solve(request):
    return partial(nlpipm.solve, method=request.param)


def assert_solves(solve, problem, expected):
    result = solve(problem)
    assert result.success, result.message
    assert_allclose(result.x, expected, atol=1e-6)
    assert_kkt(problem, result)
    return result


def nearest(target, rows=None, right_side=None, **fields):
    """min |x - target|² with rows @ x = right_side."""
    target = np.array(target, dtype=float)
    if rows is not None:
        fields["equalities"] = lambda x: np.dot(rows, x) - right_side
        fields["equality_jacobian"] = lambda x: rows
    return Problem(
        x0=np.zeros(target.size),
        objective=lambda x: (x - target) @ (x - target),
        gradient=lambda x: 2 * (x - target),
        hessian=lambda x, weight, lam, pi: 2 * weight * np.eye(target.size),
        **fields,
    )


def wrapped(problem, names, wrap):
    return replace(problem, **{name: wrap(getattr(problem, name)) for name in names})


def converted(problem, names, convert):
    return wrapped(problem, names, lambda function: lambda *args: convert(function(*args)))


def test_no_constraints(solve):
    problem = Problem(
        x0=[5, 0],
        objective=lambda x: np.hypot(1, x[0] - 2) + (x[1] + 1) ** 2,
        gradient=lambda x: [(x[0] - 2) / np.hypot(1, x[0] - 2), 2 * (x[1] + 1)],
        hessian=lambda x, weight, lam, pi: weight * np.diag([np.hypot(1, x[0] - 2) ** -3, 2]),
    )
    assert_solves(solve, problem, [2, -1])


def test_no_inequalities_finds_the_minimiser_not_the_maximiser(solve):
    problem = Problem(
        x0=[1, -1],
        objective=lambda x: x[0] + 2 * x[1],
        gradient=lambda x: [1, 2],
        equalities=lambda x: [x @ x - 5],
        equality_jacobian=lambda x: [2 * x],
        hessian=lambda x, weight, lam, pi: 2 * lam[0] * np.eye(2),
    )
    assert_allclose(assert_solves(solve, problem, [-1, -2]).lam, [0.5], atol=1e-6)


def test_bounds_alone(solve):
    result = assert_solves(solve, nearest([-2, 0.5, 4], lower=0, upper=1), [0, 0.5, 1])
    assert_allclose([result.z_lower, result.z_upper], [[4, 0, 0], [0, 0, 6]], atol=1e-6)


def test_a_row_given_twice(solve):
    result = assert_solves(solve, nearest([0, 0, 0], [[1, 1, 1]] * 2, [3, 3]), [1, 1, 1])
    assert result.lam.sum() == pytest.approx(-2, abs=1e-6)


def test_more_consistent_equations_than_unknowns(solve):
    assert_solves(solve, nearest([0, 0], [[1, 0], [0, 1], [1, 1], [1, -1]], [1, 2, 3, -1]), [1, 2])


@pytest.mark.parametrize("gap", [1, 1e-3])
@pytest.mark.parametrize("rows", [[[1, 1], [1, 1]], [[1, 0], [0, 1], [0.5, 0.5]]])
def test_inconsistent_equations_never_succeed(solve, rows, gap):
    right_side = [3] * (len(rows) - 1) + [3 + gap]
    assert solve(nearest([0, 0], rows, right_side)).status == "infeasible"


def test_a_fixed_variable_gets_its_multiplier(solve):
    problem = nearest([0, 0, 0], [[1, 1, 1]], [3], lower=[2, -9, -9], upper=[2, 9, 9])
    result = assert_solves(solve, problem, [2, 0.5, 0.5])
    assert result.x[0] == 2
    assert result.z_lower[0] - result.z_upper[0] == pytest.approx(3, abs=1e-6)


def test_all_variables_fixed(solve):
    box = {"lower": [1, 2], "upper": [1, 2]}
    result = assert_solves(solve, nearest([0, 5], **box), [1, 2])
    assert_allclose(result.z_lower - result.z_upper, [2, -6], atol=1e-6)
    assert_solves(solve, nearest([0, 5], [[1, 1]], [3], **box), [1, 2])
    assert solve(nearest([0, 5], [[1, 1]], [4], **box)).status == "infeasible"


def test_nan_at_a_trial_point_shortens_the_step(solve):
    problem = Problem(
        x0=[10],
        objective=lambda x: x[0] - 2 * np.log(x[0]) if x[0] > 0 else np.nan,
        gradient=lambda x: 1 - 2 / x,
        hessian=lambda x, weight, lam, pi: [2 * weight / x**2],
    )
    assert_solves(solve, problem, [2])


@pytest.mark.parametrize("name", CALLBACKS)
def test_nan_at_the_start_names_the_callback(solve, name):
    problem = converted(hs71.build(), [name], lambda value: np.nan * np.array(value))
    try:
        result = solve(problem)
    except ValueError as error:
        message = str(error)
    else:
        assert not result.success
        message = result.message
    assert name in message.replace("inequalit", "" if name.startswith("equalit") else "inequalit")


@pytest.mark.parametrize("missing", [[], ["gradient", *MATRICES]])
def test_callbacks_never_see_a_point_outside_the_bounds(solve, missing):
    seen = []

    def watch(function):
        return lambda x, *rest: (seen.append(x.copy()), function(x, *rest))[1]

    problem = wrapped(hs71.build(), CALLBACKS, watch)
    result = solve(replace(problem, x0=[-3, 9, 5, 1], **dict.fromkeys(missing)))
    assert_allclose(result.x, HS71_X, atol=1e-5)
    assert np.min(seen) >= 1 and np.max(seen) <= 5


def test_a_pattern_that_changes_between_calls(solve):
    # From this start the Jacobian's second entry and all of the row's Hessian are exactly zero.
    def rise(x):
        return max(x[1], 0.0)

    problem = Problem(
        x0=[0, -3],
        objective=lambda x: (x[0] - 2) ** 2 + (x[1] - 4) ** 2,
        gradient=lambda x: 2 * (x - [2, 4]),
        inequalities=lambda x: [x[0] + rise(x) ** 3 - 2],
        inequality_jacobian=lambda x: sparse.csr_array([[1, 3 * rise(x) ** 2]]),
        hessian=lambda x, w, lam, pi: sparse.csr_array(
            np.diag([2 * w, 2 * w + 6 * pi[0] * rise(x)])
        ),
    )
    assert_solves(solve, problem, [1, 1])


def test_a_hessian_pattern_that_grows_and_shrinks(solve):
    # The cross term is absent at the start, and the term in x0 alone at the solution.
    def parts(x):
        return max(x[0] + x[1], 0.0), max(-x[0], 0.0)

    problem = Problem(
        x0=[-4, -1],
        objective=lambda x: (x - 7) @ (x - 7) + parts(x)[0] ** 3 + parts(x)[1] ** 3,
        gradient=lambda x: 2 * (x - 7) + 3 * parts(x)[0] ** 2 - [3 * parts(x)[1] ** 2, 0],
        hessian=lambda x, weight, lam, pi: sparse.coo_array(
            weight * (np.diag([2 + 6 * parts(x)[1], 2]) + 6 * parts(x)[0])
        ),
    )
    assert_solves(solve, problem, [1, 1])


def shuffled_halves(matrix):
    entries = sparse.coo_array(np.array(matrix))
    order = np.random.default_rng(0).permutation(2 * entries.nnz) % entries.nnz
    at = (entries.row[order], entries.col[order])
    return sparse.coo_array((entries.data[order] / 2, at), shape=entries.shape)


def unsorted_csr_with_duplicates(matrix):
    rows, columns = np.shape(matrix)
    data = np.tile(np.array(matrix)[:, ::-1] / 2, 2).ravel()
    indices = np.tile(np.arange(columns)[::-1], 2 * rows)
    return sparse.csr_array((data, indices, 2 * columns * np.arange(rows + 1)), (rows, columns))


@pytest.mark.parametrize(
    "convert",
    [
        shuffled_halves,
        unsorted_csr_with_duplicates,
        lambda matrix: np.array(matrix).tolist(),
        lambda matrix: sparse.dok_array(np.array(matrix)),
        lambda matrix: sparse.dia_matrix(np.array(matrix)),
    ],
)
def test_any_layout_of_a_matrix(solve, convert):
    assert_solves(solve, converted(hs71.build(), MATRICES, convert), HS71_X)


@pytest.mark.parametrize("kind", [np.int32, np.int64, np.float32])
def test_integers_and_float32(solve, kind):
    problem = replace(
        nearest([0, 0, 0], np.ones((1, 3), dtype=kind), [3]),
        x0=np.array([5, 0, 1], dtype=kind),
        lower=np.array([2, -9, -9], dtype=kind),
    )
    if kind is np.float32:
        problem = converted(problem, ["gradient", "hessian"], np.float32)
    assert assert_solves(solve, problem, [2, 0.5, 0.5]).x.dtype == np.float64


@pytest.mark.parametrize(
    ("name", "found", "expected"),
    [
        ("objective", (4,), ()),
        ("gradient", (3,), (4,)),
        ("equality_jacobian", (4, 1), (1, 4)),
        ("inequality_jacobian", (2, 4), (1, 4)),
        ("hessian", (3, 3), (4, 4)),
    ],
)
def test_a_wrong_shape_names_the_callback_and_both_shapes(solve, name, found, expected):
    with pytest.raises(ValueError, match=rf"\b{name}\b") as caught:
        solve(replace(hs71.build(), **{name: lambda *_: np.ones(found)}))
    assert str(found) in str(caught.value) and str(expected) in str(caught.value)


@pytest.mark.parametrize("triangle", [np.triu, np.tril, sparse.triu])
def test_a_hessian_given_as_one_triangle_is_caught(solve, triangle):
    with pytest.raises(ValueError, match=r"hessian.*triangle"):
        solve(converted(hs71.build(), ["hessian"], triangle))


def test_crossed_bounds_name_the_index(solve):
    with pytest.raises(ValueError, match="index 2"):
        solve(replace(hs71.build(), lower=[1, 1, 6, 1]))


def test_callbacks_may_keep_their_arguments(solve):
    kept = []

    def keeping(function):
        def call(*arguments):
            kept.extend((argument, np.copy(argument)) for argument in arguments)
            return function(*arguments)

        return call

    assert_allclose(solve(wrapped(hs71.build(), CALLBACKS, keeping)).x, HS71_X, atol=1e-6)
    assert all(np.array_equal(argument, copy) for argument, copy in kept)


def test_callbacks_may_reuse_one_buffer_and_x0_is_not_altered(solve):
    buffer = np.empty(16)

    def into_buffer(value):
        view = buffer[: np.size(value)].reshape(np.shape(value))
        view[...] = value
        return view

    x0 = np.array([0.0, 5, 5, 1])
    problem = replace(hs71.build(), x0=x0)
    result = solve(converted(problem, CALLBACKS, into_buffer))
    assert_array_equal(x0, [0, 5, 5, 1])
    assert_allclose(result.x, HS71_X, atol=1e-6)
    assert result.iterations == solve(problem).iterations


def interrupted_at_third_call(name, interrupt):
    calls = []

    def count(value):
        calls.append(1)
        if len(calls) == 3:
            interrupt()
        return value

    return converted(hs71.build(), [name], count)


@pytest.mark.parametrize("kind", [ValueError, FloatingPointError, RuntimeError])
@pytest.mark.parametrize("name", CALLBACKS)
def test_exceptions_reach_the_caller_and_the_next_solve_works(solve, name, kind):
    error = kind("from the user")

    def fail():
        raise error

    with pytest.raises(kind) as caught:
        solve(interrupted_at_third_call(name, fail))
    assert caught.value is error
    assert_allclose(solve(hs71.build()).x, HS71_X, atol=1e-6)


def test_ctrl_c_reaches_the_caller_and_the_next_solve_works(solve):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # CI may ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(interrupted_at_third_call("hessian", partial(signal.raise_signal, signal.SIGINT)))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert_solves(solve, hs71.build(), HS71_X)


def test_solves_in_several_threads_do_not_mix(solve):
    targets = [np.arange(size) - 1.5 for size in range(2, 26)]
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda target: solve(nearest(target, lower=0)), targets)
    for target, result in zip(targets, results, strict=True):
        assert_allclose(result.x, np.maximum(target, 0), atol=1e-6)


EXTREME_INPUT = """
import sys, warnings
from dataclasses import replace
import numpy as np
import nlpipm
from problems import hs71

warnings.simplefilter("ignore")
for name in ("gradient", "equality_jacobian", "inequality_jacobian", "hessian"):
    for factor in (0.0, 1e-320, 1e150, 1e308, np.inf, np.nan):
        for after in (0, 2):
            calls, right = [], getattr(hs71.build(), name)

            def extreme(*arguments):
                calls.append(1)
                return np.array(right(*arguments)) * (factor if len(calls) > after else 1)

            try:
                problem = replace(hs71.build(), **{name: extreme})
                nlpipm.solve(problem, method=sys.argv[1], max_iterations=8)
            except ValueError as error:
                assert name in str(error), (name, factor, error)
print(nlpipm.solve(hs71.build(), method=sys.argv[1]).status)
"""


@pytest.mark.parametrize("method", METHODS)
def test_no_input_kills_the_process(method):
    run = subprocess.run(
        [sys.executable, "-c", EXTREME_INPUT, method],
        cwd=Path(hs71.__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stdout) == (0, "optimal\n"), run.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="reads the resident size from /proc")
def test_a_thousand_solves_leak_no_memory(solve):
    def resident_after(count):
        for _ in range(count):
            assert solve(problem, tolerance=0.1).success
        gc.collect()
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    # Large enough that one set of factors kept from each solve would pass the limit many times.
    problem = nearest(np.ones(60), np.ones((1, 60)), [3])
    before = resident_after(50)
    assert resident_after(1000) - before < 3e6


@pytest.mark.parametrize("limit", range(8, 100, 7))
def test_a_failure_reports_the_objective_of_its_own_point(limit):
    """Later attempts start where f has other slopes, and the best point may be an earlier one."""
    problem = nlpipm.Problem(
        x0=[3, 2],
        objective=lambda x: 50 * (x @ x) ** 2,
        equalities=lambda x: [x @ x + 1, np.exp(x[0]) + x[1] ** 2],
        x_scale=1,
    )
    found = nlpipm.solve(problem, max_iterations=limit)
    assert not found.success
    assert found.objective == pytest.approx(problem.objective(found.x), rel=1e-12)
