"""Values and derivatives of .nl files, against Pyomo's own evaluation and differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

pytest.importorskip("pyomo")

import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter

from nlpipm.interfaces.ampl.reader import NlFile

FUNCTIONS = "sin cos tan sinh cosh tanh asin acos atan asinh atanh exp log log10 sqrt"


def assert_read_exactly(m, tmp_path):
    with open(tmp_path / "m.nl", "w") as file:
        written = NLWriter().write(m, file, linear_presolve=False, symbolic_solver_labels=False)
    nl = NlFile(tmp_path / "m.nl", True, str)
    model, x = nl.model, nl.x0
    objective, rows = model.values(x)
    assert objective == pytest.approx(pyo.value(m.cost))
    assert_allclose(nl.limits.high - rows, [row.uslack() for row in written.constraints])

    random = np.random.default_rng(0)
    y, step = random.normal(size=len(rows)), 1e-6 * random.normal(size=len(x))

    def lagrangian(x):
        objective, rows = model.values(x)
        return 2 * objective + y @ rows

    def gradient(x):
        of_objective, entries = model.derivatives(x)
        jacobian = sparse.coo_array((entries, model.jacobian_pattern), (len(y), len(x)))
        return 2 * of_objective + y @ jacobian

    rise = lagrangian(x + step) - lagrangian(x - step)
    assert rise == pytest.approx(2 * gradient(x) @ step, rel=1e-5)
    half = sparse.coo_array((model.hessian(x, 2, y), model.hessian_pattern), (len(x), len(x)))
    product = (half + half.T) @ step - half.diagonal() * step
    assert_allclose(gradient(x + step) - gradient(x - step), 2 * product, rtol=1e-5, atol=1e-11)


@pytest.mark.parametrize("size", [3, 60])
def test_every_operator_once_or_repeated(size, tmp_path):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(size + 1), initialize=lambda m, i: 0.3 + 0.5 * i / size)
    m.rows = pyo.ConstraintList()
    for i in range(size):
        a, b = x[i], x[(7 * i) % (size + 1)]  # sometimes the same variable
        m.rows.add(sum(getattr(pyo, name)(a * b) for name in FUNCTIONS.split()) <= 99)
        m.rows.add(a**b - 2**a / (b + i) + abs(a - 2) * pyo.acosh(b + 1) + 3 * a <= 99)
        m.rows.add(pyo.Expr_if(a <= 0.505, pyo.sqrt(a), b * pyo.log(a)) <= 99)
    m.cost = pyo.Objective(expr=5 - sum((x[i] - i) ** 3 for i in x) / 7 + x[0])
    assert_read_exactly(m, tmp_path)


def test_named_expressions_long_short_shared_and_nested(tmp_path):
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(40), initialize=lambda m, i: 0.1 + 0.01 * i)
    m.long = pyo.Expression(expr=sum(x[i] * x[i - 1] + i * x[i] for i in range(1, 40)) / 300)
    m.nested = pyo.Expression(range(12))
    m.nested[0] = x[0] * x[1] + x[2]
    for i in range(1, 12):  # written out, it would double at each level
        m.nested[i] = pyo.sin(m.nested[i - 1]) * pyo.cos(m.nested[i - 1] * m.long) + x[i]
    m.rows = pyo.Constraint(range(12), rule=lambda m, i: m.nested[i] ** 2 + m.long <= 9)
    m.cost = pyo.Objective(expr=m.long**2 + m.nested[11])
    assert_read_exactly(m, tmp_path)


def test_a_branch_that_is_not_taken_may_have_no_value(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-3)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x >= 0, m.x * pyo.sqrt(m.x), m.x**2))
    m.write(str(tmp_path / "m.nl"))
    model, x = NlFile(tmp_path / "m.nl", True, str).model, np.array([-3.0])
    found = model.values(x)[0], *model.derivatives(x)[0], *model.hessian(x, 1, np.empty(0))
    assert found == (9, -6, 2)
