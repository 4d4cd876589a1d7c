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
    final: Vector
    """The least energy at the end."""
    least: Vector
    standing_loss: Vector
    """The share of its energy that it loses in an hour."""
    cyclic: Vector
    """1 if it ends with the energy that it began with, and that is free to choose."""
    discharge_price: Vector
    charge_price: Vector
    holding_price: Vector
    """For each MWh that it holds for an hour."""
    has_final: Vector
    """1 where the final energy is given apart from the initial."""
    has_one_rating: Vector
    """1 where one figure gives the power both ways."""
    inflow: Vector
    """By [period, unit], or one row for all the periods. What it cannot use is spilled."""

    def inputs(self) -> list[Vector]:
        """Without those at their defaults, which the first releases lacked."""
        values = list(vars(self).values())
        later = [self.final - self.initial, *values[8:-3], self.inflow]
        return values[:7] + (later if any(each.any() for each in later) else [])

    def __len__(self) -> int:
        return len(self.bus_row)

    def least_energy(self, elapsed: float = 1.0) -> Vector:
        """At the end of a solve that reaches this share of the way through the schedule."""
        return self.initial + elapsed * (self.final - self.initial)

    def gain(self, charge: Vector, discharge: Vector) -> Vector:
        """The rate at which the stored energy grows."""
        return charge * self.charge_efficiency - discharge / self.discharge_efficiency
