"""Ipopt on a secure dispatch with every outage written out. Building the model is not timed."""

import csv
from collections.abc import Callable
from pathlib import Path

import numpy as np

import powerflow_models as pm
from benchmarks.plain_grid import PlainGrid
from benchmarks.racing import Run
from benchmarks.written_out import WrittenOut


def ipopt(case: pm.Case, outages: Path, emergency: float, redispatch: float) -> Callable[[], Run]:
    """For a case with all its equipment in service."""
    model = WrittenOut(grid := PlainGrid(case))
    branches, units = np.arange(len(grid.f)) + 1, np.arange(len(grid.at)) + 1
    va, vm, pg = model.state(branches > 0, units > 0, grid.rating)
    model.keep(va[grid.f] - va[grid.t], grid.angle_min, grid.angle_max)
    for lost in csv.DictReader(outages.read_text().splitlines()):
        closed, running = branches != int(lost["branch"] or 0), units != int(lost["generator"] or 0)
        _, vm_after, pg_after = model.state(closed, running, emergency * grid.rating)
        span = (grid.p_max - grid.p_min) * running
        imbalance, able = model.variable(*np.array([[-np.inf], [np.inf]])), np.flatnonzero(span)
        moves = (pg_after - pg - imbalance * span / span.sum())[able]
        model.keep(moves, -redispatch * span[able], redispatch * span[able])
        if not redispatch:
            held = np.unique(grid.at[running & (grid.q_min < grid.q_max)])
            model.keep((vm_after - vm)[held], 0, 0)
    return model.ipopt(model.cost(pg))
