"""AC optimal power flow and power flow for MATPOWER cases, solved by `nlpipm`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from powerflow_models.analyses.contingencies import ContingencyAnalysis, analyse_contingencies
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
_HOMES = {
    "Branch": "case",
    "Bus": "case",
    "Case": "case",
    "CaseError": "errors",
    "CaseWarning": "errors",
    "ContingencyAnalysis": "analyses.contingencies",
    "Cost": "case",
    "DcLine": "case",
    "Diagnosis": "network.relaxations",
    "Expression": "model.expressions",
    "Gen": "case",
    "HostingCapacity": "analyses.hosting",
    "Loadability": "analyses.loadability",
    "Model": "model.builder",
    "OpfSolution": "analyses.opf",
    "PowerFlowSolution": "analyses.power_flow",
    "Relaxation": "network.relaxations",
    "ScheduleModel": "model.schedule.views",
    "ScheduleSolution": "output.schedule_files",
    "SecureSolution": "analyses.security.secure_opf",
    "Study": "studies.study",
    "Table": "results.table",
    "analyse_contingencies": "analyses.contingencies",
    "find_hosting_capacity": "analyses.hosting",
    "find_loadability": "analyses.loadability",
    "load_batch": "studies.batch",
    "load_case": "io",
    "load_schedule": "studies.schedule",
    "named_cases": "io",
    "run_batch": "studies.batch",
    "save_case": "io",
    "solve_opf": "analyses.opf",
    "solve_power_flow": "analyses.power_flow",
    "solve_schedule": "studies.schedule",
    "solve_secure_opf": "analyses.security.secure_opf",
}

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
