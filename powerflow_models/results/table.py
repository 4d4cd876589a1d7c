"""A table of results: named columns of equal length."""

from collections.abc import Iterator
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


def _plain(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        column = np.where(np.isfinite(column), column, np.array(None))
    return column.tolist()
