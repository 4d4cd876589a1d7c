"""Storage units, at unity power factor."""

from dataclasses import dataclass

from powerflow_models.network.elements import Indices, Vector


@dataclass(frozen=True, eq=False)
class Storage:
    """One entry a unit, in MW and MWh. A unit out of service has no power."""

    bus_row: Indices
    charge_power: Vector
    discharge_power: Vector
    energy: Vector
    initial: Vector
    charge_efficiency: Vector
    discharge_efficiency: Vector

    def __len__(self) -> int:
        return len(self.bus_row)

    def gain(self, charge: Vector, discharge: Vector) -> Vector:
        """The rate at which the stored energy grows."""
        return charge * self.charge_efficiency - discharge / self.discharge_efficiency
