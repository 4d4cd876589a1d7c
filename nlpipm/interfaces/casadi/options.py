"""The options of CasADi's `nlpsol`, which hold Ipopt's within them."""

import warnings
from collections.abc import Mapping
from typing import Any

from nlpipm.interfaces.casadi.model import refuse_discrete
from nlpipm.interfaces.ipopt_form.options import IpoptOptions

_SOLVERS = ("ipopt", "nlpipm")
_WITHOUT_MEANING = (
    "ad_weight ad_weight_sp bound_consistency calc_f calc_g calc_lam_x calc_multipliers cache "
    "common_options compiler detect_simple_bounds equality eval_errors_fatal ignore_check_vec "
    "inputs_check iteration_callback_ignore_errors jit jit_cleanup jit_name jit_options "
    "jit_temp_suffix max_num_dir min_lam monitor no_nlp_grad oracle_options record_time "
    "regularity_check sens_linsol sens_linsol_options show_eval_warnings specific_options "
    "verbose verbose_init warn_initial_bounds "
    "clip_inactive_lam convexify_margin convexify_strategy grad_f hess_lag inactive_lam_strategy "
    "inactive_lam_value jac_g max_iter_eig nonlinear_variables pass_nonlinear_variables"
)


class NlpsolOptions:
    """Ipopt's options and the engine's may stand under "ipopt" or "nlpipm", or at the top."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        given = dict(options)
        refuse_discrete(given.pop("discrete", ()))
        self.expand = given.pop("expand", False)
        self.error_on_fail = given.pop("error_on_fail", False)
        self.print_time = given.pop("print_time", False)
        self.calc_lam_p = given.pop("calc_lam_p", True)
        self.callback = given.pop("iteration_callback", None)
        self.callback_step = given.pop("iteration_callback_step", 1)
        inner: dict[str, Any] = {}
        ignored = []
        for key, value in given.items():
            solver, _, name = key.rpartition(".")
            if key in _SOLVERS:
                inner |= value
            elif solver in _SOLVERS:
                inner[name] = value
            elif key.partition(".")[0] in _WITHOUT_MEANING.split():
                ignored += [] if value is False else [key]
            else:
                inner[key] = value
        if ignored:
            warnings.warn(f"Options that nlpipm has no use for: {', '.join(ignored)}", stacklevel=4)
        self.ipopt = IpoptOptions(inner)
