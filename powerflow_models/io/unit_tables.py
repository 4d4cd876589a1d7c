"""Tables with a row for each of some generators: bids, emission rates and slack weights."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from powerflow_models.case import Case
from powerflow_models.io.spreadsheet import BadCell
from powerflow_models.io.table import Field, Record, Table, open_table
from powerflow_models.network.elements import Vector

_GENERATOR = Field("generator", spellings=("gen", "unit"), required=True)
_BIDS = (
    _GENERATOR,
    Field("schedule", "MW", ("scheduled",), required=True),
    Field("up_price", "$/MWh", ("price_up",), required=True),
    Field("down_price", "$/MWh", ("price_down",), required=True),
)
_RATES = _GENERATOR, Field("rate", "t/MWh", ("emission_rate", "emissions", "co2"), required=True)
_WEIGHTS = _GENERATOR, Field("weight", spellings=("apf", "participation", "factor"), required=True)


class Bid(NamedTuple):
    row: int
    """Of the generator in the case, from 0."""
    schedule: float
    up_price: float
    down_price: float


class Bids(tuple[Bid, ...]):
    """A table of bids that has been read."""


def read_bids(source: Any, count: int) -> Bids:
    """`count` is the number of the case's generators."""
    bids = []
    with open_table(source, "the bids", _BIDS, ignored=("name", "bus")) as table:
        for record, row, values in _by_generator(table, count):
            bids.append(bid := Bid(row, **values))
            if bid.up_price + bid.down_price < 0:
                prices = f"up_price {bid.up_price:g} and down_price {bid.down_price:g}"
                raise BadCell(record.row, f"{prices} must add up to 0 or more")
    return Bids(bids)


def read_rates(source: Any, count: int) -> Vector:
    """In t/MWh for each of the case's generators. One without a row emits nothing."""
    rates = np.zeros(count)
    with open_table(source, "the emission rates", _RATES, ignored=("name", "bus", "fuel")) as table:
        for _, row, values in _by_generator(table, count):
            rates[row] = values["rate"]
    return rates


def with_weights(case: Case, source: Any) -> Case:
    """The case with these slack weights, if there are any. A unit without a row gets 0."""
    if source is None:
        return case
    weights = np.zeros(count := len(case.gen))
    with open_table(source, "the weights", _WEIGHTS, ignored=("name", "bus")) as table:
        for record, row, values in _by_generator(table, count):
            weights[row] = values["weight"]
            if weights[row] < 0:
                raise BadCell(record.row, f"a weight cannot be below 0, as {weights[row]:g} is")
        if not weights.any():
            raise BadCell(table.header_row, "no generator has a weight above 0")
    stated = np.column_stack([np.arange(1, count + 1), weights])
    return replace(case, fields=case.fields | {"slack_weights": stated})


def _by_generator(table: Table, count: int) -> Iterator[tuple[Record, int, dict[str, float]]]:
    seen: dict[int, int] = {}
    for record in table:
        row = record.place("generator", count)
        if seen.setdefault(row, record.row) != record.row:
            raise BadCell(record.row, f"generator {row + 1} is also in row {seen[row]}")
        values = {name: record.number(name) for name in table.columns if name != "generator"}
        yield record, row, values
    if not seen:
        raise BadCell(table.header_row, "there are no rows below the header")
