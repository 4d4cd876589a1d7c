"""The options of CasADi's `nlpsol`, which hold Ipopt's within them."""

import warnings
from collections.abc import Mapping
from typing import Any

from nlpipm.interfaces.casadi.oracle import refuse_discrete
from nlpipm.interfaces.ipopt_form.options import IpoptOptions

_SOLVERS = ("ipopt", "nlpipm")
_FUNCTIONS = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
_JIT = ("jit", "compiler", "jit_options", "jit_cleanup", "jit_name", "jit_temp_suffix")
_CONVEXIFY = {"convexify_strategy": "strategy", "convexify_margin": "margin"}
_WITHOUT_MEANING = (
    "ad_weight ad_weight_sp bound_consistency calc_f calc_g calc_lam_x calc_multipliers "
    "con_integer_md con_numeric_md con_string_md dump dump_dir dump_format dump_in dump_out "
    "equality eval_errors_fatal gather_stats ignore_check_vec inputs_check jit_serialize "
    "max_num_dir min_lam monitor nonlinear_variables pass_nonlinear_variables postpone_expand "
    "print_in print_out record_time regularity_check sens_force_equality sens_linsol "
    "sens_linsol_options show_eval_warnings var_integer_md var_numeric_md var_string_md "
    "verbose verbose_init warn_initial_bounds"
)


class NlpsolOptions:
    """Ipopt's options and the engine's may stand under "ipopt" or "nlpipm", or at the top."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        given = _nested(options)

        def taken(names: Mapping[str, str]) -> dict[str, Any]:
            return {new: given.pop(old) for old, new in names.items() if old in given}

        refuse_discrete(given.pop("discrete", ()))
        self.expand = given.pop("expand", False) | given.pop("post_expand", False)
        self.error_on_fail = given.pop("error_on_fail", False)
        self.print_time = given.pop("print_time", False)
        self.calc_lam_p = given.pop("calc_lam_p", not given.pop("no_nlp_grad", False))
        self.detect_simple_bounds = given.pop("detect_simple_bounds", False)
        self.callback = given.pop("iteration_callback", None)
        self.callback_step = given.pop("iteration_callback_step", 1)
        self.callback_may_fail = given.pop("iteration_callback_ignore_errors", False)
        self.functions = given.pop("cache", {}) | taken(_FUNCTIONS)
        self.of_oracle = given.pop("oracle_options", {})
        self._jit = taken({name: name for name in _JIT})
        self._common = given.pop("common_options", {})
        self._specific = given.pop("specific_options", {})
        convexify = taken(_CONVEXIFY | {"max_iter_eig": "max_iter_eig"})
        self.convexify = {} if convexify.get("strategy", "none") == "none" else convexify
        clips, margin = given.pop("clip_inactive_lam", False), given.pop("inactive_lam_value", 10)
        is_relative = given.pop("inactive_lam_strategy", "reltol") != "abstol"
        idle = taken({name: name for name in _WITHOUT_MEANING.split()})
        if ignored := [name for name, value in idle.items() if value is not False]:
            warnings.warn(f"Options that nlpipm has no use for: {', '.join(ignored)}", stacklevel=4)
        inner = [given.pop(solver, {}) for solver in _SOLVERS]
        self.ipopt = IpoptOptions(inner[0] | inner[1] | given)
        is_changed = self.convexify or "nlp_hess_l" in self.functions
        self.exact_hessian = self.ipopt.exact_hessian and not is_changed
        margin *= self.ipopt.get("constr_viol_tol", 1e-4) if is_relative else 1
        self.inactive_margin = margin if clips else None
        """A multiplier is reported as 0 where its limit is further away than this."""

    def of_function(self, name: str, replaced: list[str]) -> dict[str, Any]:
        """For a function that does the work of CasADi's `replaced` ones."""
        settings = dict(self._common)
        for each in replaced:
            settings |= self._specific.get(each, {})
        final = self._jit | settings.get("final_options", {})
        if "jit_name" in final:  # each function is compiled to a file of its own
            final["jit_name"] += f"_{name}"
        return settings | {"final_options": final}


def _nested(options: Mapping[str, Any]) -> dict[str, Any]:
    """CasADi reads {"a.b": 1} as {"a": {"b": 1}}."""
    nested: dict[str, Any] = {}
    for key, value in options.items():
        outer, dot, inner = key.partition(".")
        value = {inner: value} if dot else value
        if isinstance(value, Mapping):
            value = _nested(nested.get(outer, {}) | dict(value))
        nested[outer] = value
    return nested
