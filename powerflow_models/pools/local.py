"""Run tasks in processes on this machine.

The pools of `multiprocessing` break as a whole when one worker dies, leave workers behind when
the parent is killed, and run the user's script again in each. These workers do none of that.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from typing import Any

from powerflow_models.pools.contract import ATTEMPTS, Answer, Task
from powerflow_models.pools.worker import send

_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_STARTS = 10
_DEATHS = (EOFError, OSError, pickle.UnpicklingError)  # the last for an answer that is cut short


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool:
    """The workers start at once, so that they import the job's `module` while it is prepared."""

    def __init__(self, size: int, module: str) -> None:
        self._workers = [_Worker(module) for _ in range(size)]
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(size)

    def outcomes(
        self, job: bytes, tasks: Iterator[Task], crashed: Callable[[Task], Answer]
    ) -> Iterator[Answer]:
        """As they finish. Only a few tasks a worker exist at any time."""
        pending: set[Future[Answer]] = set()
        while True:
            for task in islice(tasks, 2 * len(self._workers) - len(pending)):
                pending.add(self._threads.submit(self._run, job, task, crashed))
            if not pending:
                return
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)

    def close(self) -> None:
        for worker in self._workers:
            worker.retire()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.reap()

    def _run(self, job: bytes, task: Task, crashed: Callable[[Task], Answer]) -> Answer:
        worker = self._idle.get()
        try:
            return worker.run(job, task, crashed)
        finally:
            self._idle.put(worker)


class _Worker:
    """A process that is replaced when it dies."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._lock, self._retired, self._has_job = threading.Lock(), False, False
        self._spawn()

    def run(self, job: bytes, task: Task, crashed: Callable[[Task], Answer]) -> Answer:
        for _ in range(ATTEMPTS):
            self._give(job)
            with suppress(*_DEATHS):
                return self._ask(pickle.dumps(task))
            self._replace()
        return crashed(task)

    def retire(self) -> None:
        with self._lock:
            self._retired = True
            self._process.kill()

    def reap(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # closes the pipes, and waits
            pass
        self._process.wait()

    def _give(self, job: bytes) -> None:
        """A worker that dies before it has the job is no fault of any task."""
        for _ in range(_STARTS):
            if self._has_job:
                return
            try:
                refusal = self._ask(job)
            except _DEATHS:
                self._replace()
                continue
            if refusal:
                raise ValueError(f"a worker cannot load the job: {refusal}")
            self._has_job = True
        if not self._has_job:
            raise ValueError("the worker processes die as they start; the results so far are kept")

    def _ask(self, message: bytes) -> Any:
        assert self._process.stdin and self._process.stdout
        send(self._process.stdin, message)
        return pickle.load(self._process.stdout)

    def _replace(self) -> None:
        with self._lock:
            if self._retired:
                raise InterruptedError
            self.reap()
            self._spawn()

    def _spawn(self) -> None:
        environment = os.environ | dict.fromkeys(_THREAD_LIMITS, "1")
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self._has_job = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "powerflow_models.pools.worker", self._module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
        )
