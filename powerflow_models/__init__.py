"""AC optimal power flow and power flow for MATPOWER cases, solved by `nlpipm`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from powerflow_models.analyses.contingencies import (
        ContingencyAnalysis,
        analyse_contingencies,
        analyse_schedule_contingencies,
    )
    from powerflow_models.analyses.hosting import HostingCapacity, find_hosting_capacity
    from powerflow_models.analyses.loadability import Loadability, find_loadability
    from powerflow_models.analyses.opf import OpfSolution, solve_opf
    from powerflow_models.analyses.power_flow import PowerFlowSolution, solve_power_flow
    from powerflow_models.analyses.security.secure_opf import SecureSolution, solve_secure_opf
    from powerflow_models.case import Branch, Bus, Case, Cost, DcLine, Gen
    from powerflow_models.errors import CaseError, CaseWarning
    from powerflow_models.io import load_case, named_cases, save_case
    from powerflow_models.model.builder import Model
    from powerflow_models.model.expressions import Expression
    from powerflow_models.model.schedule.views import ScheduleModel
    from powerflow_models.network.relaxations import Diagnosis, Relaxation
    from powerflow_models.output.schedule_files import ScheduleSolution
    from powerflow_models.results.table import Table
    from powerflow_models.studies.batch import load_batch, run_batch
    from powerflow_models.studies.schedule import load_schedule, solve_schedule
    from powerflow_models.studies.study import Study

# Loaded on first use, so that the command starts quickly and is soon able to catch Ctrl-C.
_MODULES = {
    "analyses.contingencies": "ContingencyAnalysis analyse_contingencies "
    "analyse_schedule_contingencies",
    "analyses.hosting": "HostingCapacity find_hosting_capacity",
    "analyses.loadability": "Loadability find_loadability",
    "analyses.opf": "OpfSolution solve_opf",
    "analyses.power_flow": "PowerFlowSolution solve_power_flow",
    "analyses.security.secure_opf": "SecureSolution solve_secure_opf",
    "case": "Branch Bus Case Cost DcLine Gen",
    "errors": "CaseError CaseWarning",
    "io": "load_case named_cases save_case",
    "model.builder": "Model",
    "model.expressions": "Expression",
    "model.schedule.views": "ScheduleModel",
    "network.relaxations": "Diagnosis Relaxation",
    "output.schedule_files": "ScheduleSolution",
    "results.table": "Table",
    "studies.batch": "load_batch run_batch",
    "studies.schedule": "load_schedule solve_schedule",
    "studies.study": "Study",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = [
    "Branch",
    "Bus",
    "Case",
    "CaseError",
    "CaseWarning",
    "ContingencyAnalysis",
    "Cost",
    "DcLine",
    "Diagnosis",
    "Expression",
    "Gen",
    "HostingCapacity",
    "Loadability",
    "Model",
    "OpfSolution",
    "PowerFlowSolution",
    "Relaxation",
    "ScheduleModel",
    "ScheduleSolution",
    "SecureSolution",
    "Study",
    "Table",
    "analyse_contingencies",
    "analyse_schedule_contingencies",
    "find_hosting_capacity",
    "find_loadability",
    "load_batch",
    "load_case",
    "load_schedule",
    "named_cases",
    "run_batch",
    "save_case",
    "solve_opf",
    "solve_power_flow",
    "solve_schedule",
    "solve_secure_opf",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
