"""The main loop. It serves the user's problem and the restoration problem alike."""

from collections.abc import Callable
from typing import NamedTuple

from nlpipm.evaluation.iterate import Iterate
from nlpipm.iteration.history import History
from nlpipm.iteration.progress import Progress
from nlpipm.iteration.root_stepper import RootStepper
from nlpipm.iteration.stepper import Stepper
from nlpipm.result import Status
from nlpipm.safeguards.line_search import Step


class LoopEnd(NamedTuple):
    status: Status | None
    """None if the loop got stuck, or was asked to pause."""
    point: Iterate


def run(
    stepper: Stepper | RootStepper,
    progress: Progress,
    history: History,
    point: Iterate,
    record: Callable[[Step], bool],
) -> LoopEnd:
    """Iterate from `point`. `record` sees each step, and says whether to go on."""
    point = stepper.admit(point)
    while not (status := progress.verdict(point) or history.limit_reached()):
        step = stepper.step(point)
        point = stepper.admit(step.point if step else point)
        if step is None or not record(step):
            break
    return LoopEnd(status, point)
