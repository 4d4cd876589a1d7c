"""What the results of a schedule are made from, in memory or read back from a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from nlpipm import Status
from powerflow_models.case import Case
from powerflow_models.network.elements import Vector
from powerflow_models.network.relaxations import Diagnosis, Relaxation, relax
from powerflow_models.results.table import Table


@dataclass(frozen=True, slots=True)
class PeriodRelaxation(Relaxation):
    """Its kind may also be ramp_up, ramp_down, storage_power, storage_energy or storage_end."""

    period: int | None = None
    """From 0. None for a constraint of a custom piece."""


class ScheduleDiagnosis(Diagnosis):
    def relax(self, case: Case) -> Case:
        """Each limit of the case, loosened for its worst period. Loads, ramps and storage stay."""
        worst = {(c.kind, c.row): c for c in sorted(self.relaxations, key=lambda c: c.amount)}
        return relax(case, (change for change in worst.values() if change.kind != "load"))


@dataclass(frozen=True, kw_only=True, eq=False)
class Window:
    """The results of the periods that one solve decided."""

    periods: range
    status: Status
    iterations: int
    columns: Mapping[str, Vector]
    """As `period_tables` gives them."""
    violations: tuple[PeriodRelaxation, ...] = ()
    diagnosis: Diagnosis | None = None
    gap: float = 0.0
    """In $: how much less storage would cost if it could do both within a period."""
    values: Mapping[str, list[float]] = field(default_factory=dict)
    multipliers: Mapping[str, list[float]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Outline:
    """What is known before any period is solved."""

    name: str
    base_mva: float
    model: str
    method: str
    backend: str
    profile: str
    """How the profile's columns were read."""
    labels: tuple[str, ...]
    hours: Vector
    equipment: dict[str, Table]
    """The columns of each table that are alike in every period."""
    ramps: str = ""
    """A sentence on the ramp limits that the case itself sets."""
    files: Sequence[str] = ()
    """The full path of each file that was read."""
