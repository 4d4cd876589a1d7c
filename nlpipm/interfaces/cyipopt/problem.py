"""A problem that is stated and solved as cyipopt's `Problem` is."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nlpipm.arrays import Vector, largest
from nlpipm.evaluation.coercion import as_vector
from nlpipm.interfaces.cyipopt.model import CallbackModel
from nlpipm.interfaces.ipopt_form.model import Duals, Limits, Scaling
from nlpipm.interfaces.ipopt_form.options import IpoptOptions
from nlpipm.interfaces.ipopt_form.session import Answer, Point, Session, violation
from nlpipm.result import Iteration


class Problem:
    """min objective(x) subject to cl <= constraints(x) <= cu and lb <= x <= ub.

    The callbacks are the methods of `problem_obj`, or else of a subclass.
    """

    # Subclasses keep their own state here too, hence the doubled underscores.
    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        cl: ArrayLike | None = None,
        cu: ArrayLike | None = None,
    ) -> None:
        for name, count, least in (("n", n, 1), ("m", m, 0)):
            if not isinstance(count, Integral) or count < least:
                raise TypeError(f"{name} must be a whole number of at least {least}, not {count!r}")
        if m and cl is None and cu is None:
            raise ValueError("with constraints, cl or cu must be given")
        source = self if problem_obj is None else problem_obj
        self.__limits = Limits(
            _filled("lb", lb, n, -np.inf),
            _filled("ub", ub, n, np.inf),
            _filled("cl", cl, m, -np.inf),
            _filled("cu", cu, m, np.inf),
        )
        self.__model = CallbackModel(source, n, m)
        self.__intermediate = getattr(source, "intermediate", None)
        self.__options, self.__scaling = IpoptOptions({}), Scaling()
        self.__session: Session | None = None
        self.__current: Point | None = None

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """One of Ipopt's options, or of `nlpipm.solve`'s."""
        self.__options.update({keyword: val})
        self.close()

    def set_problem_scaling(
        self,
        obj_scaling: float = 1.0,
        x_scaling: ArrayLike | None = None,
        g_scaling: ArrayLike | None = None,
    ) -> None:
        """As in Ipopt, it counts only with the option nlp_scaling_method="user-scaling"."""
        n, m = len(self.__limits.lower), len(self.__limits.low)
        variables, rows = (
            _filled("x_scaling", x_scaling, n, 1),
            _filled("g_scaling", g_scaling, m, 1),
        )
        if not float(obj_scaling) or not (np.concatenate([variables, rows]) > 0).all():
            raise ValueError("x_scaling and g_scaling must be above 0, and obj_scaling not 0")
        self.__scaling = Scaling(float(obj_scaling), None if x_scaling is None else variables, rows)
        self.close()

    def solve(
        self, x: ArrayLike, lagrange: ArrayLike = (), zl: ArrayLike = (), zu: ArrayLike = ()
    ) -> tuple[Vector, dict[str, Any]]:
        """The multipliers count with the option warm_start_init_point="yes"."""
        n, m, options = len(self.__limits.lower), len(self.__limits.low), self.__options
        given = ("lagrange", lagrange, m), ("zl", zl, n), ("zu", zu, n)
        duals = Duals(*(_filled(name, v if np.size(v) else None, k, 0) for name, v, k in given))
        if self.__session is None:
            if options.exact_hessian:
                self.__model.ask_for_hessian()
            is_scaled = options.says("nlp_scaling_method", "user-scaling")
            scaling = self.__scaling if is_scaled else Scaling()
            watcher = self.__watch if self.__intermediate else None
            self.__session = Session(self.__model, options, scaling, watcher)
        is_warm = options.says("warm_start_init_point", "yes")
        self.__model.forget()
        try:
            start = as_vector("x0", x, n)
            answer = self.__session.solve(start, self.__limits, duals if is_warm else None)
        finally:
            self.__current = None
        return answer.point.x, info_of(answer)

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Vector]:
        """Within `intermediate`. It is always in the problem's own units."""
        if self.__current is None:
            raise RuntimeError("the current iterate is known only within the intermediate callback")
        return _iterate(self.__current)

    def get_current_violations(self, scaled: bool = False) -> dict[str, Vector]:
        """Within `intermediate`. They are always in the problem's own units."""
        x, z_lower, z_upper, g, y = self.get_current_iterate().values()
        lower, upper, low, high = self.__limits
        gradient, jacobian = self.__model.derivatives(x)
        rows, columns = self.__model.jacobian_pattern
        np.add.at(gradient, columns, jacobian * y[rows])
        return {
            "x_L_violation": np.maximum(lower - x, 0.0),
            "x_U_violation": np.maximum(x - upper, 0.0),
            "compl_x_L": z_lower * np.where(z_lower != 0, x - lower, 0.0),
            "compl_x_U": z_upper * np.where(z_upper != 0, upper - x, 0.0),
            "grad_lag_x": gradient - z_lower + z_upper,
            "g_violation": np.maximum(np.maximum(low - g, g - high), 0.0),
            "compl_g": y * np.select([y > 0, y < 0], [high - g, low - g]),
        }

    def close(self) -> None:
        """Free the factors. The problem can still be solved again."""
        if self.__session is not None:
            self.__session.close()
        self.__session = None

    def __watch(self, iteration: Iteration, point: Point) -> bool:
        assert self.__intermediate is not None
        previous, self.__current = self.__current or point, point
        go_on = self.__intermediate(
            int(iteration.restoration),
            iteration.number,
            point.objective,
            violation(point.rows, self.__limits),
            iteration.dual_residual,
            iteration.barrier,
            largest(point.x - previous.x) / (iteration.primal_step or 1.0),
            iteration.regularisation,
            iteration.dual_step,
            iteration.primal_step,
            min(iteration.number, 1),  # the engine does not count its trial points
        )
        return go_on is not None and not go_on


def info_of(answer: Answer) -> dict[str, Any]:
    return _iterate(answer.point) | {
        "obj_val": answer.point.objective,
        "status": answer.ending.code,
        "status_msg": answer.message.encode(),
    }


def _iterate(point: Point) -> dict[str, Vector]:
    y, z_lower, z_upper = point.duals
    return {"x": point.x, "mult_x_L": z_lower, "mult_x_U": z_upper, "g": point.rows, "mult_g": y}


def _filled(name: str, given: ArrayLike | None, size: int, default: float) -> Vector:
    if given is None or not size:
        return np.full(size, default, np.float64)
    entries = np.ravel(np.array(given, object))
    return as_vector(name, [default if entry is None else entry for entry in entries], size)
