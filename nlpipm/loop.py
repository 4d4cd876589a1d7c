"""The main loop. It serves the user's problem and the restoration problem alike."""

from collections.abc import Callable
from typing import NamedTuple

from nlpipm.iterate import Iterate
from nlpipm.journal import Journal
from nlpipm.line_search import Step
from nlpipm.monitor import Monitor
from nlpipm.result import Status
from nlpipm.stepper import Stepper


class Outcome(NamedTuple):
    status: Status | None
    """None if the loop got stuck, or was asked to pause."""
    point: Iterate


def run(
    stepper: Stepper,
    monitor: Monitor,
    journal: Journal,
    point: Iterate,
    record: Callable[[Step], bool],
) -> Outcome:
    """Iterate from `point`. `record` sees each step, and says whether to go on."""
    while not (status := monitor.verdict(point) or journal.limit_reached()):
        step = stepper.step(point)
        if step is None:
            break
        point = step.point
        if not record(step):
            break
    return Outcome(status, point)
