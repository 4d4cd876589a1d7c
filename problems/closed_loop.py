"""A predictive controller that brings a chain of masses to rest, in closed loop, through CasADi.

The springs stiffen as they stretch, and a limited force acts on every other mass. Each move starts
from the last plan and its multipliers. Run it with `python -m problems.closed_loop`.
"""

from collections.abc import Callable, Iterator
from typing import Any

import casadi as ca
import numpy as np

import nlpipm.casadi
from nlpipm.arrays import Vector

STEP, MOST_FORCE = 0.15, 0.5


def plant(masses: int) -> ca.Function:
    """From the positions and speeds, and the forces, to the state one step later."""
    state, force = ca.SX.sym("state", 2 * masses), ca.SX.sym("force", (masses + 1) // 2)

    def rates(state: ca.SX) -> ca.SX:
        stretch = ca.diff(ca.vertcat(0, state[:masses], 0))
        push = ca.diff(stretch + 0.5 * stretch**3)
        push[::2] += force
        return ca.vertcat(state[masses:], push - 0.05 * state[masses:])

    return ca.Function(
        "plant", [state, force], [state + STEP * rates(state + STEP / 2 * rates(state))]
    )


def plan(masses: int, horizon: int) -> tuple[dict[str, ca.SX], dict[str, Any]]:
    """The problem of one move, whose parameter is the measured state, and its limits."""
    advance, measured = plant(masses), ca.SX.sym("measured", 2 * masses)
    states = ca.SX.sym("states", 2 * masses, horizon + 1)
    forces = ca.SX.sym("forces", advance.numel_in(1), horizon)
    gaps = states[:, 1:] - advance.map(horizon)(states[:, :-1], forces)
    nlp = {
        "x": ca.veccat(ca.vertcat(states[:, :-1], forces), states[:, -1]),
        "p": measured,
        "f": ca.sumsqr(states) + 0.1 * ca.sumsqr(forces),
        "g": ca.veccat(gaps[:, 0], states[:, 0] - measured, gaps[:, 1:]),  # stage by stage
    }
    stage = np.repeat([np.inf, MOST_FORCE], [states.size1(), forces.size1()])
    most = np.resize(stage, nlp["x"].numel())
    return nlp, {"lbx": -most, "ubx": most, "lbg": 0, "ubg": 0}


def run(
    solver: Callable[..., Any], limits: dict[str, Any], masses: int, moves: int
) -> Iterator[tuple[Vector, dict[str, ca.DM]]]:
    """The state after each move, and its plan. Noise disturbs the plant."""
    advance, noise = plant(masses), np.random.default_rng(0)
    state = np.append(np.cos(np.arange(masses)), np.zeros(masses))
    start: dict[str, ca.DM] = {}
    for _ in range(moves):
        found = solver(p=state, **limits, **start)
        start = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        force = found["x"][len(state) : len(state) + advance.numel_in(1)]
        state = advance(state, force).full().ravel() + noise.normal(0, 0.01, len(state))
        yield state, found


if __name__ == "__main__":
    nlp, limits = plan(masses=3, horizon=30)
    controller = nlpipm.casadi.nlpsol("controller", nlp, {"error_on_fail": True})
    for move, (state, _) in enumerate(run(controller, limits, masses=3, moves=60)):
        iterations = controller.stats()["iter_count"]
        print(f"move {move:2}: {np.linalg.norm(state):.3f} from rest, {iterations} iterations")
