"""Losses as the objective: generation less load, in MW."""

from powerflow_models.model.builder import Model


def minimum_losses(model: Model) -> None:
    base = model.network.base_mva
    model.cost.add_linear(0, model.pg, base)
    model.cost.constant -= base * model.network.buses.load.real.sum()
