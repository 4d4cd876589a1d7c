"""Solve a case from the solution of a related one."""

import time
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from nlpipm import Solver
from powerflow_models.analyses.opf import TOLERANCE, OpfSolution, solve_built
from powerflow_models.case import Case
from powerflow_models.model.carry_over import WarmStart, map_start
from powerflow_models.model.formulation import Formulation, Opf, build_opf


class Settings(NamedTuple):
    """The keyword arguments of `solve_opf`, checked and sorted by whom they are for."""

    formulation: Formulation
    engine: dict[str, Any]
    diagnose: bool

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        engine = {"tolerance": TOLERANCE, **options}
        diagnose = engine.pop("diagnose", True)
        names = [field.name for field in fields(Formulation) if field.name in engine]
        settings = cls(Formulation(**{name: engine.pop(name) for name in names}), engine, diagnose)
        settings.solver().close()  # which refuses a bad option now
        return settings

    def solver(self) -> Solver:
        return Solver(**self.engine)


def resolve(
    case: Case,
    settings: Settings,
    solver: Solver,
    warm: WarmStart | None,
    like: Opf | None = None,
) -> tuple[Opf, OpfSolution]:
    """`like` is a model of a similar case, whose cold start is kept in reserve if it fits."""
    began = time.perf_counter()
    opf = build_opf(case, settings.formulation, like=like if warm else None)
    start = map_start(warm, opf.problem) if warm else None
    return opf, solve_built(opf, solver, warm_start=start, diagnose=settings.diagnose, began=began)
