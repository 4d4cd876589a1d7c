"""Primal-dual: one Newton direction towards a fixed fraction of the gap (eq. 13)."""

from nlpipm.engines.newton_system import NewtonSystem, Proposal


def propose(system: NewtonSystem) -> Proposal:
    first = system.options.initial_centring
    centring = max(first * 0.99**system.iteration, min(first, 0.1))
    barrier = system.guard(centring * system.mean_product)
    return Proposal(system.newton(barrier), barrier)
