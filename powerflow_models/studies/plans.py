"""The kinds of batch: many cases, scenarios or periods, and single outages."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from powerflow_models.case import Branch, Case, Gen
from powerflow_models.errors import CaseError
from powerflow_models.io import CaseSource, load_case
from powerflow_models.io.catalogue import find_case
from powerflow_models.io.series.reader import TimeSeries, read_time_series
from powerflow_models.io.sheets import read_if_file
from powerflow_models.model.formulation import Formulation, build_opf
from powerflow_models.network.outages import every_outage
from powerflow_models.network.validation import warn
from powerflow_models.studies.digests import case_digest, digest, is_converted
from powerflow_models.studies.scenario import Change, Scenario
from powerflow_models.studies.scenario_file import MAX_BYTES, ScenarioFile, is_scenario_table

OUTAGES = ("all", "branches", "generators")

Wanted = Callable[[int], bool]


class Plan(NamedTuple):
    """The scenarios of a batch, which are made one at a time as there may be millions."""

    base: Case | None
    total: int
    scenarios: Callable[[Wanted], Iterator[Scenario]]
    """Gives those whose number passes a test."""
    digests: dict[str, str]
    """Of each input, to tell whether it has changed."""
    converted: bool
    """Whether `is_converted` holds for a case among them."""
    series: TimeSeries | None = None
    """If there is one, each scenario is its period of that number."""


class Inputs(NamedTuple):
    """The arguments of `run_batch` that say what to solve, and what to keep."""

    cases: CaseSource | Sequence[CaseSource]
    scenarios: Any
    outages: str | None
    day_first: bool | None
    solutions: bool
    readings: bool
    multipliers: bool


@contextmanager
def planned(inputs: Inputs, formulation: Formulation) -> Iterator[Plan]:
    cases, scenarios, outages, day_first, *_ = inputs
    sources = cases if isinstance(cases, Sequence) and not isinstance(cases, str) else [cases]
    if not sources:
        raise ValueError("a batch needs at least one case")
    if scenarios is not None and outages is not None:
        raise ValueError("a batch runs scenarios or outages, not both")
    if inputs.multipliers and not (inputs.readings and (scenarios is not None or outages)):
        raise ValueError("multipliers are kept with the readings of scenarios or outages")
    if outages not in (None, *OUTAGES):
        raise ValueError(f"outages must be one of {', '.join(OUTAGES)}, not {outages!r}")
    if scenarios is None and outages is None:
        yield _of_cases(sources, formulation)
        return
    if len(sources) > 1:
        raise ValueError(f"scenarios and outages apply to one case, not {len(sources)}")
    base = load_case(sources[0]).copy()
    digests = {"the case": case_digest(base, formulation)}
    if scenarios is None:
        found = list(_outages(base, formulation, str(outages)))
        digests["the list of scenarios"] = f"outages: {outages}"
        yield Plan(
            base,
            len(found),
            lambda wanted: (s for s in found if wanted(s.number)),
            digests,
            is_converted(base),
        )
        return
    build_opf(base, formulation)  # which refuses a bad case before a folder is tied to it
    scenarios = read_if_file(scenarios, MAX_BYTES)
    if not is_scenario_table(scenarios):
        yield _of_periods(base, read_time_series(scenarios, base, day_first=day_first), digests)
        return
    with closing(ScenarioFile(scenarios, base)) as file:
        digests["the list of scenarios"] = file.digest
        yield Plan(base, file.total, file.scenarios, digests, is_converted(base))


def _of_periods(base: Case, series: TimeSeries, digests: dict[str, str]) -> Plan:
    for remark in series.warnings(base):
        warn("the time series", remark)

    def scenarios(wanted: Wanted) -> Iterator[Scenario]:
        return (Scenario(n, label) for n, label in enumerate(series.labels, 1) if wanted(n))

    digests["the list of scenarios"] = digest([series.labels, series.targets])
    return Plan(base, len(series), scenarios, digests, is_converted(base), series)


def _outages(case: Case, formulation: Formulation, which: str) -> Iterator[Scenario]:
    network = build_opf(case, formulation).problem.model.network
    yield Scenario(1, "base")
    wanted = (each for each in every_outage(network) if which == "all" or getattr(each, which))
    for number, (branches, units, *_) in enumerate(wanted, 2):
        (row,) = *branches, *units
        if branches:
            name = "branch {} (bus {:.0f} to {:.0f})".format(row + 1, *case.branch[row, :2])
            yield Scenario(number, name, (Change("branch", row, Branch.STATUS.value, 0.0),))
        else:
            name = f"generator {row + 1} (bus {case.gen[row, Gen.BUS]:.0f})"
            yield Scenario(number, name, (Change("gen", row, Gen.STATUS.value, 0.0),))


def _of_cases(sources: Sequence[CaseSource], formulation: Formulation) -> Plan:
    """A file is parsed only when its turn comes, but one that is missing is refused now."""
    cases = [find_case(s) if isinstance(s, str | os.PathLike) else load_case(s) for s in sources]
    names = [case.stem if isinstance(case, Path) else case.name for case in cases]
    shared = Counter(names)
    names = [
        str(case) if isinstance(case, Path) and shared[name] > 1 else name
        for case, name in zip(cases, names, strict=True)
    ]

    def contents(case: Path | Case) -> str:
        if isinstance(case, Case) or formulation.pieces or formulation.bids is not None:
            try:
                return case_digest(load_case(case), formulation)
            except ValueError as error:
                return str(error)
        return digest([case.read_bytes()])

    digests = list(map(contents, cases))

    def scenarios(wanted: Wanted) -> Iterator[Scenario]:
        for number, (name, case, known) in enumerate(zip(names, cases, digests, strict=True), 1):
            if wanted(number):
                try:
                    loaded: Case | str = load_case(case)
                except CaseError as error:
                    loaded = str(error)
                if contents(case) != known:
                    raise CaseError(f"{name}: the case changed while the batch was running")
                yield Scenario(number, name, case=loaded)

    converted = any(isinstance(case, Case) and is_converted(case) for case in cases)
    listing = {"the list of cases": digest([names, digests])}
    return Plan(None, len(cases), scenarios, listing, converted)
