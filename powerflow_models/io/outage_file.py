"""Read a list of outages: rows of the case's branches and generators, counted from 1."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from powerflow_models.case import Case
from powerflow_models.io.labels import Place, labelled
from powerflow_models.io.spreadsheet import BadCell
from powerflow_models.io.table import TEXT, Field, Record, open_table
from powerflow_models.network.outages import Outage
from powerflow_models.network.validation import warn

_FIELDS = (
    Field("branch", spellings=("branches", "line", "lines")),
    Field("generator", spellings=("generators", "gen", "gens", "unit", "units", "machine")),
    Field("transformer", spellings=("transformers", "trafo", "trafos")),
    Field("name", TEXT, ("outage", "contingency", "scenario")),
)
_BY_LABEL = (
    Field("branch", spellings=("branches",)),
    *(field for field in _FIELDS if field.name in ("generator", "name")),
    Field("element", TEXT, ("et", "element_type", "component", "type")),
    Field("index", TEXT, ("id", "element_index")),
    Field("line", TEXT, ("lines",)),
    Field("trafo", TEXT, ("trafos", "transformer", "transformers")),
    *(Field(element, TEXT) for element in ("trafo3w", "sgen", "ext_grid")),
)
"""For a grid whose equipment has labels of its own. There, a line is known by its label."""
_ALIASES = {"trafo": ("transformer", "two_windings_transformer", "three_windings_transformer")}
_RESULTS = (
    "status rank severity max_loading vm_min vm_max lost_load lost_generation limits_passed "
    "newly_passed limits_violated newly_violated iterations message shadow_price survivable"
)
"""The other columns of a saved table of outages, which serves as a list."""


def read_outages(source: Any, case: Case) -> list[Outage]:
    """From a file, a DataFrame, a dict of columns or a list of dicts. `Outage`s pass as they are.

    What stands on one line, or on lines with the same name, is lost at once.
    """
    if isinstance(source, list | tuple) and all(isinstance(each, Outage) for each in source):
        return list(source)
    found: dict[str | int, Outage] = {}
    labels = labelled(case, "branch", "gen")
    fields, source = _BY_LABEL if labels else _FIELDS, _listed(source)
    with open_table(source, "outages", fields, ignored=_RESULTS.split(), strict=False) as table:
        columns = ["branch", "transformer"]
        if "transformer" in table.headings and "branch" in table.headings.get("branch", "").lower():
            ignored = table.headings[columns.pop()]
            warn(
                table.sheet.name, f"the column {ignored!r} is ignored, as transformers are branches"
            )
        for record in table:
            branches = [row for name in columns for row in record.places(name, len(case.branch))]
            units = record.places("generator", len(case.gen))
            for kind, row in _labelled(record, labels):
                (branches if kind == "branch" else units).append(row)
            if not branches and not units:
                raise BadCell(record.row, "it names no branch and no generator; rows count from 1")
            name = record.text("name").replace("\xa0", " ")
            key = unicodedata.normalize("NFKC", name).casefold().rstrip(". ") or record.row
            earlier = found.get(key, Outage(name=name))
            found[key] = Outage(
                tuple(sorted({*earlier.branches, *branches})),
                tuple(sorted({*earlier.generators, *units})),
                earlier.name,
            )
        if not found:
            raise BadCell(table.header_row, "there are no outages below the header")
    return list(found.values())


def _listed(source: Any) -> Any:
    """pandapower lists its cases as {"line": {"index": [0, 1]}}."""
    if isinstance(source, Mapping) and all(
        isinstance(each, Mapping) and "index" in each for each in source.values()
    ):
        return [{"element": e, "index": i} for e, each in source.items() for i in each["index"]]
    return source


def _labelled(record: Record, labels: dict[tuple[str, str], list[Place]]) -> Iterator[Place]:
    """An identifier needs no element beside it, unless several have it."""
    named = [(field.name, record.text(field.name)) for field in _BY_LABEL[5:]]
    named.append((record.text("element").casefold(), record.text("index")))
    for element, cell in (pair for pair in named if pair[1]):
        kinds = [element, *_ALIASES.get(element, ())] if element else {kind for kind, _ in labels}
        is_whole = any((kind, cell) in labels for kind in kinds)
        for key in [cell] if is_whole else re.split(r"\s*[+,]\s*", cell.strip("[] ")):
            keys = {(kind, each) for kind in kinds for each in (key, key.removesuffix(".0"))}
            if len(found := keys & labels.keys()) != 1:
                problem = "needs an element beside it" if found else "is unknown or out of service"
                raise BadCell(record.row, f"{element or 'the index'} {key!r} {problem}")
            yield from labels[found.pop()]
