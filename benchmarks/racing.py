"""The one way to race peers: a process each, at one thread, taking turns, under a time limit."""

import math
import os
import time
import warnings
from collections.abc import Callable, Container, Mapping
from contextlib import ExitStack, closing
from multiprocessing import get_context
from multiprocessing.connection import Connection
from statistics import median_low
from typing import Any, NamedTuple
from unittest.mock import patch

from benchmarks.reporting import peak_megabytes

LEAST_ROUNDS, MOST_ROUNDS = 3, 21
SECONDS_EACH = 0.5
"""Past the least rounds, they go on for about this long a contender."""
ENOUGH_SECONDS = 3.0
"""A contender sits out the remaining rounds once it has run for this long."""
BRIEF_SECONDS = 1.0
"""A solve this short is run twice in its turn, by every contender, and the second counts. The first
pays for the caches and pages that its process lost while it waited."""
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


class Run(NamedTuple):
    """One solve. Its contender times it, and so decides what counts."""

    solved: bool
    objective: float
    iterations: int
    seconds: float
    details: Mapping[str, Any] = {}
    megabytes: float = math.nan
    """The peak of the contender's process; the race fills it in."""


OUT_OF_TIME = Run(False, math.nan, 0, math.inf)
NOT_READY = OUT_OF_TIME._replace(details={"set-up": math.inf})

Contender = Callable[[], Callable[[], Run]]
"""Builds its model and warms up, then gives the function that solves once. It must pickle."""


def race(
    contenders: Mapping[str, Contender],
    limit: float = math.inf,
    set_up_limit: float = math.inf,
    exempt: Container[str] = (),
    environments: Mapping[str, Mapping[str, str]] = {},
) -> dict[str, Run]:
    """The median run of each. One that passes `limit` seconds is stopped, as `OUT_OF_TIME`.

    With a `set_up_limit` they set up side by side, and one that passes it is `NOT_READY`.
    `environments` holds variables for the processes of some contenders.
    """
    runs: dict[str, list[Run]] = {name: [] for name in contenders}
    with ExitStack() as stack:
        lanes, deadline = {}, time.perf_counter() + set_up_limit
        for name, contender in contenders.items():
            with patch.dict(os.environ, environments.get(name, {})):
                lanes[name] = stack.enter_context(closing(_Lane(contender)))
            if set_up_limit == math.inf:
                lanes[name].wait(math.inf)
        for name in sorted(lanes, key=lambda name: name in exempt):
            left = math.inf if name in exempt else max(deadline - time.perf_counter(), 0.0)
            if not lanes[name].is_ready(left):
                runs[name].append(NOT_READY)
        began = time.perf_counter()
        for count in range(MOST_ROUNDS):
            if count >= LEAST_ROUNDS and time.perf_counter() - began > SECONDS_EACH * len(runs):
                break
            for name, done in runs.items():
                if sum(run.seconds for run in done) < ENOUGH_SECONDS:
                    done.append(lanes[name].run(math.inf if name in exempt else limit))
    return {name: _median(done) for name, done in runs.items()}


def _median(runs: list[Run]) -> Run:
    seconds = median_low(run.seconds for run in runs)
    return min(runs, key=lambda run: run.seconds != seconds)


class _Lane:
    def __init__(self, contender: Contender) -> None:
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # the new process inherits them
        context = get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(contender, far_end), daemon=True)
        self._process.start()
        far_end.close()

    def run(self, limit: float) -> Run:
        self._pipe.send(None)
        return self.receive(limit)

    def wait(self, limit: float) -> bool:
        return self._pipe.poll(None if limit == math.inf else limit)

    def is_ready(self, limit: float) -> bool:
        """Under a limit, a set-up that dies, as for lack of memory, counts as one that is late."""
        try:
            return self.receive(limit) is not OUT_OF_TIME
        except EOFError:
            if limit == math.inf:
                raise
            return False

    def receive(self, limit: float) -> Run:
        if self.wait(limit):
            return self._pipe.recv()
        self.close()
        return OUT_OF_TIME

    def close(self) -> None:
        self._process.kill()
        self._process.join()


def _serve(contender: Contender, pipe: Connection) -> None:
    warnings.simplefilter("ignore")
    solve = contender()
    pipe.send(None)
    while True:
        pipe.recv()
        if (run := solve()).seconds < BRIEF_SECONDS:
            run = solve()
        pipe.send(run._replace(megabytes=peak_megabytes()))
