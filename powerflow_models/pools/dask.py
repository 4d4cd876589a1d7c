"""Run tasks on a Dask cluster."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import version
from itertools import islice
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, as_completed, get_worker
from threadpoolctl import threadpool_limits

from powerflow_models.pools.contract import ATTEMPTS, Answer, Task

_CONNECT_SECONDS = 10
_TASKS_PER_THREAD = 4
_PLENTY = 1e6
_LOST = "the scheduler was lost; the results so far are kept, and the same command resumes"


class _Shipment(WorkerPlugin):
    """Dask gives a plugin once to each worker, even one that joins or restarts later.

    A worker that has loaded the job offers a resource of its name, and only then gets its tasks.
    """

    def __init__(self, name: str, job: bytes) -> None:
        self._name, self._packed, self._release = name, job, version("nlpipm")

    async def setup(self, worker: Any) -> None:
        if (release := version("nlpipm")) != self._release:
            raise ValueError(f"a worker has nlpipm {release}, but the batch has {self._release}")
        self.job = pickle.loads(self._packed)
        self._limits = threadpool_limits(1)
        await worker.set_resources(**{self._name: _PLENTY})

    def teardown(self, worker: Any) -> None:
        if hasattr(self, "_limits"):
            self._limits.restore_original_limits()


def _solve(shipment: str, task: bytes) -> Any:
    plugin: Any = get_worker().plugins[shipment]
    return plugin.job.run(pickle.loads(task))


class DaskPool:
    def __init__(self, address: str, identity: str) -> None:
        # A resumed run replaces the shipment that a killed one left behind.
        self._address, self._name, self._shipped = address, f"opf-batch-{identity}", False
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None

    def outcomes(
        self, job: bytes, tasks: Iterator[Task], crashed: Callable[[Task], Answer]
    ) -> Iterator[Answer]:
        """As they finish. The scheduler holds only a few tasks a thread at any time."""
        self._ship(job)
        finished = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        pending: dict[Any, tuple[Task, int]] = {}
        window = until_recount = 0

        def submit(task: Task, attempt: int) -> None:
            future = self._client.submit(
                _solve, self._name, pickle.dumps(task), pure=False, resources={self._name: 1}
            )
            pending[future] = task, attempt
            finished.add(future)

        while True:
            if self._client.status != "running":
                raise ValueError(f"{self._address}: {_LOST}")
            if (until_recount := until_recount - 1) < 0:  # workers come and go
                window = until_recount = _TASKS_PER_THREAD * max(self._threads(), 4)
            for task in islice(tasks, max(window - len(pending), 0)):
                submit(task, 1)
            if not pending:
                return
            future, result = next(finished)
            task, attempt = pending.pop(future)
            succeeded = future.status == "finished"
            future.release()
            if succeeded:
                yield result
                continue
            error = result[1] if isinstance(result, tuple) else result
            if isinstance(error, CancelledError | OSError):
                raise ValueError(f"{self._address}: {_LOST}")
            if not isinstance(error, KilledWorker):
                raise ValueError(f"{self._address}: a worker cannot run the job: {error!r}")
            # Dask blames every task that was waiting on the worker, so one verdict is not enough.
            if attempt < ATTEMPTS:
                submit(task, attempt + 1)
            else:
                yield crashed(task)

    def close(self) -> None:
        if self._shipped and self._client.status == "running":
            with suppress(Exception):  # the cluster may be gone, and the results are safe
                self._client.unregister_worker_plugin(self._name)
        self._client.close(timeout=_CONNECT_SECONDS)

    def _ship(self, job: bytes) -> None:
        self._shipped = True
        try:
            self._client.register_plugin(_Shipment(self._name, job), name=self._name)
        except Exception as error:
            problem = f"the workers cannot load the job; do they all have nlpipm? {error!r}"
            raise ValueError(f"{self._address}: {problem}") from None

    def _threads(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except (OSError, CancelledError):
            raise ValueError(f"{self._address}: {_LOST}") from None
