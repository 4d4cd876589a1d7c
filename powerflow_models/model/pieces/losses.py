"""Losses as the objective: generation less load, in MW."""

import numpy as np

from powerflow_models.model.builder import Model
from powerflow_models.model.pieces.polynomial_costs import Polynomial


def minimum_losses(model: Model) -> None:
    base = model.network.base_mva
    model.cost.add_linear(0, model.pg, base)
    model.cost.constant -= base * model.network.buses.load.real.sum()
    if varying := model.network.buses.varying_load:
        current, admittance = base * varying.current.real, base * varying.admittance.real
        by_power = np.column_stack([current + admittance, -current, -admittance])
        model.cost.add_term(Polynomial(model.vm, by_power))
