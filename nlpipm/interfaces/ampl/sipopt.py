"""sIPOPT's suffixes: a first-order estimate of the solution at other values of its parameters.

A parameter is a variable that an equality pins. `sens_init_constr` marks those equalities,
`sens_state_1` the variables, and `sens_state_value_1` holds their new values.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from nlpipm.arrays import Mask, Vector, scatter_add
from nlpipm.interfaces.ampl.reader import CONSTRAINTS, VARIABLES, NlFile
from nlpipm.interfaces.ipopt_form.session import Point, Session

Suffix = tuple[str, int, Vector]
"""Its name, what it belongs to, and its values."""


def estimates(nl: NlFile, session: Session, point: Point, steps: int) -> Iterator[Suffix]:
    size, count, (y, z_lower, z_upper) = len(point.x), len(point.rows), point.duals
    is_pin = _marked(nl, "sens_init_constr", CONSTRAINTS)
    (rows, columns), slopes = nl.model.jacobian_pattern, nl.model.derivatives(point.x)[1]
    for step in range(1, steps + 1):
        is_parameter = _marked(nl, f"sens_state_{step}", VARIABLES)
        are_pinned = (
            is_parameter[columns[is_pin[rows]]].all() and is_pin.sum() == is_parameter.sum()
        )
        if not are_pinned or (nl.limits.low != nl.limits.high)[is_pin].any():
            raise ValueError(
                f"sens_init_constr must mark one equality for each variable of sens_state_{step}, "
                "which holds no other variable"
            )
        values = nl.suffix(f"sens_state_value_{step}", VARIABLES, 0.0)
        change = np.where(is_parameter, (0.0 if values is None else values) - point.x, 0.0)
        shift = is_pin * scatter_add(rows, slopes * change[columns], count)
        by = np.concatenate([np.zeros(size), -shift, -shift, np.zeros(2 * size)])
        moved = session.derivative(by[:, None], sparse.eye_array(len(by)))[:, 0]
        x, low, high, lower, upper = np.split(moved, np.cumsum([size, count, count, size]))
        # Unlike AMPL's duals, these multipliers are those of the problem as a minimum.
        name, sense = f"sens_sol_state_{step}", -1 if nl.maximises else 1
        yield name, VARIABLES, point.x + x
        yield name, CONSTRAINTS, sense * (y + low + high)
        yield f"{name}_z_L", VARIABLES, sense * (z_lower - lower)
        yield f"{name}_z_U", VARIABLES, sense * (z_upper + upper)


def _marked(nl: NlFile, name: str, kind: int) -> Mask:
    if (marks := nl.suffix(name, kind, 0.0)) is None:
        raise ValueError(f"run_sens needs the suffix {name}, on parts that no presolve has removed")
    return marks != 0
