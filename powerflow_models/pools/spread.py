"""Choose a pool by `workers` and `scheduler`, and spread a job over it once that pays."""

import pickle
import time
import uuid
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from threadpoolctl import threadpool_limits

from powerflow_models.pools.contract import Answer, Pool, Progress, Task
from powerflow_models.pools.local import LocalPool, usable_cores

_ITEMS_A_TASK = 32
"""More spend less on messages, but share out less evenly."""
_WORTH_A_POOL = 3.0
"""Seconds of work. Starting the workers costs about one."""


def check_resources(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and (not hasattr(workers, "__index__") or workers < 1):
        raise ValueError(f"workers must be a whole number of at least 1, not {workers!r}")
    if scheduler is not None and workers is not None:
        raise ValueError("a scheduler brings its own workers; give one or the other")
    if scheduler is not None and not scheduler.strip():
        raise ValueError("the scheduler's address is empty")
    if scheduler is not None and find_spec("distributed") is None:
        raise ValueError('a scheduler needs Dask: run pip install ".[dask]" in the nlpipm checkout')


def open_pool(job_class: type, size: int, scheduler: str | None, identity: str) -> Pool:
    """`size` local processes, or else the scheduler's workers, which know the job by `identity`."""
    if scheduler is None:
        return LocalPool(size, job_class.__module__)
    from powerflow_models.pools.dask import DaskPool

    return DaskPool(scheduler, identity)


def spread(
    job: Any,
    items: Sequence[Task],
    crashed: Callable[[Sequence[Task]], dict[int, Answer]],
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[int, Answer]:
    """`job` is a dataclass whose `run` takes some of the items, and gives an entry for each."""
    check_resources(workers, scheduler)
    tasks = [items[at : at + _ITEMS_A_TASK] for at in range(0, len(items), _ITEMS_A_TASK)]
    found: dict[int, Answer] = {}
    report = progress or (lambda *_: None)
    report(0, len(items))
    with threadpool_limits(1), closing(_answers(job, tasks, crashed, workers, scheduler)) as each:
        for answer in each:
            found |= answer
            report(len(found), len(items))
    return found


def _answers(
    job: Any,
    tasks: list[Task],
    crashed: Callable[[Task], Answer],
    workers: int | None,
    scheduler: str | None,
) -> Generator[Answer, None, None]:
    """Unless told otherwise, work here until what is left is worth a pool."""
    size, began, done = workers or usable_cores(), time.perf_counter(), 0
    while done < len(tasks) and scheduler is None:
        left = (time.perf_counter() - began) / done * (len(tasks) - done) if done else 0.0
        if size > 1 and (workers or (done > 1 and left > _WORTH_A_POOL)):
            break
        yield job.run(tasks[done])
        done += 1
    if rest := tasks[done:]:
        size, identity = min(size, len(rest)), uuid.uuid4().hex
        with closing(open_pool(type(job), size, scheduler, identity)) as pool:
            sent = pickle.dumps(replace(job))  # without its cached factors, which cannot be sent
            yield from pool.outcomes(sent, iter(rest), crashed)
