"""`opf check`"""

from argparse import ArgumentParser, Namespace

import numpy as np

from powerflow_models.cli import flags
from powerflow_models.cli.flags import choice
from powerflow_models.cli.summary import aligned
from powerflow_models.cli.terminal import show
from powerflow_models.io import load_case
from powerflow_models.model.formulation import OBJECTIVES, Formulation, build_opf
from powerflow_models.network.relaxations import Diagnosis
from powerflow_models.network.supply import plain_cause


def add_arguments(parser: ArgumentParser) -> None:
    objective = choice("--objective", OBJECTIVES, "cost", "losses needs no costs")
    flags.add(parser, flags.CASE, objective, flags.NO_DC_LINES)


def run(arguments: Namespace) -> int:
    case = load_case(arguments.case)
    formulation = Formulation(objective=arguments.objective, dc_lines=arguments.dc_lines)
    problem = build_opf(case, formulation).problem
    network, base = problem.model.network, case.base_mva
    buses, units, branches = network.buses, network.generators, network.branches
    load, rated = buses.load.sum() * base, np.isfinite(branches.rating).sum()
    facts = {
        "Buses": f"{len(buses)} of {len(case.bus)} in service",
        "Islands": f"{buses.island.max() + 1}",
        "Generators": f"{len(units)} of {len(case.gen)} in service",
        "Branches": f"{len(branches)} of {len(case.branch)} in service, {rated} with a rating",
    }
    if case.dcline is not None:
        facts["DC lines"] = f"{len(network.dc_lines)} of {len(case.dcline)} modelled"
    if loads := units.is_load.sum():
        facts["Dispatchable loads"] = f"{loads}"
    facts["Load"] = f"{load.real:,.2f} MW, {load.imag:,.2f} MVAr"
    facts["Capacity"] = f"{units.p_min.sum() * base:,.2f} to {units.p_max.sum() * base:,.2f} MW"
    facts["Problem"] = (
        f"{len(problem.x0)} variables, {problem.structure.equalities} equalities, "
        f"{problem.structure.inequalities} inequalities"
    )
    cause = plain_cause(network)
    verdict = ["", Diagnosis(cause=cause, proven=True).message] if cause else []
    show([f"{case.name}: the data are valid", "", *aligned(facts), *verdict])
    return 1 if cause else 0
