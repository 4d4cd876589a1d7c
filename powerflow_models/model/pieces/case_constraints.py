"""MATPOWER's own linear constraints, l <= A x <= u, on x = (Va, Vm, Pg, Qg, z)."""

import numpy as np
from scipy import sparse

from powerflow_models.case import Case
from powerflow_models.model.builder import Model
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Vector
from powerflow_models.network.validation import refuse


def case_constraints(model: Model) -> None:
    case, network = model.case, model.network
    if "A" not in case.fields or 0 in np.shape(case.fields["A"]):
        return
    matrix = _matrix(case)
    buses, units = len(case.bus), len(case.gen)
    standard = 2 * buses + 2 * units
    if is_dc(network):
        matrix = _in_ac_columns(case, matrix)
    if (extra := matrix.shape[1] - standard) < 0:
        problem = f"A has {matrix.shape[1]} columns, but Va, Vm, Pg and Qg need {standard}"
        refuse(case, "A", problem)
    start = _vector(case, "z0", extra, 0.0)
    if not np.isfinite(start).all():
        refuse(case, "z0", "z0 must be finite")
    z = model.add_variables("z", start, *_range(case, "zl", "zu", extra))
    # The columns of equipment out of service are dropped, as MATPOWER drops them.
    bus, unit = network.buses.rows, 2 * buses + network.generators.rows
    columns = np.concatenate([bus, buses + bus, unit, units + unit, standard + np.arange(extra)])
    x = model.linear(np.concatenate([model.va, model.vm, model.pg, model.qg, z]))
    lower, upper = _range(case, "l", "u", matrix.shape[0])
    model.constrain("A", x.premultiplied(matrix[:, columns]), lower=lower, upper=upper)


def _matrix(case: Case) -> sparse.csc_array:
    given = case.fields["A"]
    real = getattr(given, "dtype", np.dtype(object)).kind in "fiub" and given.ndim == 2
    if not real or not np.isfinite(sparse.csc_array(given).data).all():
        refuse(case, "A", "A must be a matrix of finite real numbers")
    return sparse.csc_array(given, dtype=np.float64)


def _in_ac_columns(case: Case, matrix: sparse.csc_array) -> sparse.csc_array:
    """Under the DC model, A either has no columns for Vm and Qg, or only zeros in them."""
    buses, units, (height, width) = len(case.bus), len(case.gen), matrix.shape
    if width < buses + units:
        refuse(case, "A", f"A has {width} columns, but Va and Pg need {buses + units}")
    if width < 2 * (buses + units):
        vm, qg = (sparse.csc_array((height, count)) for count in (buses, units))
        va, pg, z = matrix[:, :buses], matrix[:, buses : buses + units], matrix[:, buses + units :]
        return sparse.hstack([va, vm, pg, qg, z], format="csc")
    if matrix[:, np.r_[buses : 2 * buses, 2 * buses + units : 2 * (buses + units)]].count_nonzero():
        refuse(case, "A", "A constrains Vm or Qg, which the DC model does not have")
    return matrix


def _vector(case: Case, name: str, size: int, default: float) -> Vector:
    given = case.fields.get(name, ())
    values = np.ravel(given.toarray() if sparse.issparse(given) else given)
    if not len(values):
        return np.full(size, default)
    if values.dtype.kind not in "fiub" or len(values) != size:
        refuse(case, name, f"{name} must hold {size} numbers to match A")
    return values.astype(np.float64)


def _range(case: Case, low: str, high: str, size: int) -> tuple[Vector, Vector]:
    lower, upper = _vector(case, low, size, -np.inf), _vector(case, high, size, np.inf)
    for row in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
        between = f"{low} {lower[row]:g} and {high} {upper[row]:g}"
        refuse(case, low, f"row {row + 1}: no value lies between {between}")
    # MATPOWER reads a bound of 1e10 or more as none.
    return np.where(lower <= -1e10, -np.inf, lower), np.where(upper >= 1e10, np.inf, upper)
