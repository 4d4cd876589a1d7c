"""A table of results: named columns of equal length."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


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


def _plain(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        column = np.where(np.isfinite(column), column, np.array(None))
    return column.tolist()
