"""Solve many scenarios in parallel, saving each result as it finishes."""

import os
import pickle
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from powerflow_models.io import CaseSource
from powerflow_models.model.carry_over import WarmStart, warm_start_of
from powerflow_models.pools.contract import Progress
from powerflow_models.pools.local import usable_cores
from powerflow_models.pools.spread import check_resources, open_pool
from powerflow_models.results.table import Table
from powerflow_models.studies.batch_store import BatchStore, layout_of
from powerflow_models.studies.digests import option_digests
from powerflow_models.studies.job import Job
from powerflow_models.studies.plans import Inputs, Plan, planned
from powerflow_models.studies.resolve import Settings, resolve
from powerflow_models.studies.scenario import crashed


def run_batch(
    cases: CaseSource | Sequence[CaseSource],
    folder: str | os.PathLike[str],
    *,
    scenarios: Any = None,
    outages: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    solutions: bool = False,
    readings: bool = True,
    multipliers: bool = False,
    day_first: bool | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Table:
    """Solve a list of cases, or variations of one, and return the summary.

    folder: where results are saved as they finish. The same call resumes an interrupted batch.
    scenarios: changes to loads and generators, or a time series: a file or a DataFrame.
    outages: "all", "branches" or "generators", to take out each in turn.
    workers: how many processes; by default one a core.
    scheduler: the address of a Dask scheduler, to use its workers instead.
    solutions: whether to keep each whole solution too, as solutions/NUMBER.json.
    readings: whether a batch of scenarios keeps the prices, voltages, dispatch and flows of each.
    multipliers: whether it also keeps the multiplier of each limit, the angles and the loads.
    day_first: whether 01/02/2031 is in February, where a time series leaves that open.
    progress: called with the number of scenarios that are saved, and their total.

    The other options are those of `solve_opf`.
    """
    inputs = Inputs(cases, scenarios, outages, day_first, solutions, readings, multipliers)
    with finished_batch(inputs, folder, workers, scheduler, progress, options) as store:
        return store.table()


def load_batch(folder: str | os.PathLike[str], quantity: str | None = None) -> Table:
    """The summary of a batch as far as it has got, or a quantity such as "buses.lmp".

    A quantity has a row a scenario, and columns such as "bus 5", "gen 1" or "branch 1".
    """
    with BatchStore.open(folder, create=False) as store:
        return store.table() if quantity is None else store.quantity(quantity)


@contextmanager
def finished_batch(
    inputs: Inputs,
    folder: str | os.PathLike[str],
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
    options: dict[str, Any],
) -> Iterator[BatchStore]:
    check_resources(workers, scheduler)
    if options.get("threads") not in (None, 1):
        raise ValueError("a batch gives each worker one thread; set the number of workers instead")
    settings = Settings.of(options | {"threads": 1})
    _packed(settings)  # which refuses now what cannot be sent
    with (
        planned(inputs, settings.formulation) as plan,
        BatchStore.open(folder, create=True) as store,
    ):
        keeps = {"the option solutions": str(bool(inputs.solutions))}
        is_read = inputs.multipliers or (inputs.readings and inputs.scenarios is not None)
        layout = layout_of(plan.base, inputs.multipliers) if is_read and plan.base else {}
        kept = store.claim(option_digests(settings) | keeps | plan.digests, layout, plan.converted)
        done = sum(store.counts().values())
        report = progress or (lambda *_: None)
        report(done, plan.total)
        if done < plan.total:
            size = min(workers or usable_cores(), plan.total - done)
            with closing(open_pool(Job, size, scheduler, store.identity)) as pool:
                warm = _warm_start(plan, settings, store)
                job = Job(plan.base, warm, settings, inputs.solutions, kept, plan.series)
                for outcome in pool.outcomes(_packed(job), plan.scenarios(store.lacks), crashed):
                    store.record(outcome)
                    report(done := done + 1, plan.total)
        store.write_summary()
        yield store


def _warm_start(plan: Plan, settings: Settings, store: BatchStore) -> WarmStart | None:
    """The base case's solution. Starting from a neighbour would make the order matter."""
    if plan.base is None:
        return None
    if store.warm_start() is None:
        with threadpool_limits(1), settings.solver() as solver:
            _, solution = resolve(plan.base, settings, solver, None)
        store.keep_warm_start(
            warm_start_of(solution.problem, solution.result) if solution.success else {}
        )
    return store.warm_start()


def _packed(item: Job | Settings) -> bytes:
    """Only cloudpickle can send a function that is defined in a script or a notebook."""
    settings = item if isinstance(item, Settings) else item.settings
    if not settings.formulation.pieces and not any(map(callable, settings.engine.values())):
        return pickle.dumps(item)
    return cloudpickle.dumps(item)
