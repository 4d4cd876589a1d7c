"""From a user's `workers` and `scheduler` to a pool."""

from importlib.util import find_spec

from powerflow_models.pools.contract import Pool
from powerflow_models.pools.local import LocalPool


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
