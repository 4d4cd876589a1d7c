"""Read a list of outages: rows of the case's branches and generators, counted from 1."""

import unicodedata
from typing import Any

from powerflow_models.case import Case
from powerflow_models.io.spreadsheet import BadCell
from powerflow_models.io.table import TEXT, Field, open_table
from powerflow_models.network.outages import Outage
from powerflow_models.network.validation import warn

_FIELDS = (
    Field("branch", spellings=("branches", "line", "lines")),
    Field("generator", spellings=("generators", "gen", "gens", "unit", "units", "machine")),
    Field("transformer", spellings=("transformers", "trafo", "trafos")),
    Field("name", TEXT, ("outage", "contingency", "scenario")),
)
_RESULTS = (
    "status rank severity max_loading vm_min vm_max lost_load lost_generation limits_passed "
    "newly_passed limits_violated newly_violated iterations message shadow_price"
)
"""The other columns of a saved table of outages, which serves as a list."""


def read_outages(source: Any, case: Case) -> list[Outage]:
    """From a file, a DataFrame, a dict of columns or a list of dicts. `Outage`s pass as they are.

    What stands on one line, or on lines with the same name, is lost at once.
    """
    if isinstance(source, list | tuple) and all(isinstance(each, Outage) for each in source):
        return list(source)
    found: dict[str | int, Outage] = {}
    with open_table(source, "outages", _FIELDS, ignored=_RESULTS.split(), strict=False) as table:
        columns = ["branch", "transformer"]
        if "transformer" in table.headings and "branch" in table.headings.get("branch", "").lower():
            ignored = table.headings[columns.pop()]
            warn(
                table.sheet.name, f"the column {ignored!r} is ignored, as transformers are branches"
            )
        for record in table:
            branches = [row for name in columns for row in record.places(name, len(case.branch))]
            units = record.places("generator", len(case.gen))
            if not branches and not units:
                raise BadCell(record.row, "it names no branch and no generator; rows count from 1")
            name = record.text("name")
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
