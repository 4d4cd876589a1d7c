"""Tables of results: named columns of equal length."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from powerflow_models.network.elements import Vector

_WORDS = {"generators": "gen", "branches": "branch", "dc_lines": "dcline", "storage": "storage"}


class Table(dict[str, NDArray[Any]]):
    """A dict of arrays whose columns are also attributes: `table["vm"]` or `table.vm`."""

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise AttributeError(f"no column {name!r}; the table has {', '.join(self)}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def records(self) -> Iterator[dict[str, Any]]:
        """One dict of plain Python values a row, with None for a number that is not finite."""
        columns = (_plain(column) for column in self.values())
        return (dict(zip(self, row, strict=True)) for row in zip(*columns, strict=True))

    def to_pandas(self) -> Any:
        """A DataFrame. This needs the `pandas` extra."""
        import pandas

        return pandas.DataFrame(dict(self))

    def __repr__(self) -> str:
        return f"<Table of {len(next(iter(self.values()), ()))} rows: {', '.join(self)}>"


class TimeTable(Table):
    """`period`, then columns such as "bus 5" by number, or "gen 1" and "branch 1" by row from 1."""

    @classmethod
    def of(cls, labels: Sequence[str], table: str, values: Vector, buses: ArrayLike) -> "TimeTable":
        """`values` are by [period, row] of a table such as "buses", whose numbers are `buses`."""
        if table == "buses":
            headings = [f"bus {number:.0f}" for number in np.asarray(buses).tolist()]
        else:
            headings = [f"{_WORDS[table]} {row + 1}" for row in range(values.shape[1])]
        return cls(
            {"period": np.array(labels, object), **dict(zip(headings, values.T, strict=True))}
        )

    def to_pandas(self) -> Any:
        """Indexed by period, as times where the periods have dates. Needs the `pandas` extra."""
        import pandas

        frame = super().to_pandas().set_index("period")
        labels = frame.index.str.removesuffix(" (again)")
        if labels.str.fullmatch(r"(19|2[01])\d\d-\d\d-\d\d [\d:]+([+-][\d:]+)?").all():
            has_zone = bool(labels.str.contains(r":\d\d[+-]").any())
            frame.index = pandas.to_datetime(labels, format="ISO8601", utc=has_zone)
        return frame


class DeferringTable(Table):
    """Its last columns cost something, so they are worked out when one, or the whole, is read."""

    _names: Sequence[str] = ()
    _source: Callable[[], Mapping[str, NDArray[Any]]]

    def defer(self, names: Sequence[str], source: Callable[[], Mapping[str, NDArray[Any]]]) -> None:
        self._names, self._source = names, source

    def _whole(self) -> Any:
        if self._names:
            columns = self._source()
            self.update({name: columns[name] for name in self._names})
            del self._names, self._source
        return super()

    def __missing__(self, name: str) -> NDArray[Any]:
        if name not in self._names:
            raise KeyError(name)
        return self._whole().__getitem__(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names or super().__contains__(name)

    def __len__(self) -> int:
        return self._whole().__len__()

    def __iter__(self) -> Iterator[str]:
        return self._whole().__iter__()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Table, (dict(self),)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def keys(self) -> Any:
        return self._whole().keys()

    def values(self) -> Any:
        return self._whole().values()

    def items(self) -> Any:
        return self._whole().items()


def attributes(source: object, names: str) -> dict[str, Any]:
    """Those that `names` lists, with spaces between them."""
    return {name: getattr(source, name) for name in names.split()}


def _plain(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        column = np.where(np.isfinite(column), column, np.array(None))
    return column.tolist()
