"""Several blocks of rows as one vector function."""

from copy import copy
from typing import Self

import numpy as np

from nlpipm import Pattern
from nlpipm.arrays import Mask
from nlpipm.problem import joined
from powerflow_models.model.builder import Linear, Rows, Term
from powerflow_models.network.elements import Indices, Vector


class Stack:
    def __init__(self, blocks: dict[str, Rows], first_row: int = 0) -> None:
        self.spans: dict[str, slice] = {}
        self.terms: list[tuple[slice | Indices, Term]] = []
        """Each with its rows."""
        linear: list[Linear] = []
        patterns, row = [], first_row
        for name, block in blocks.items():
            self.spans[name] = span = slice(row, row + len(block))
            for term in block.terms:
                self.terms.append((span, term))
                patterns.append((term.jacobian_pattern.rows + row, term.jacobian_pattern.columns))
            for part in block.linear:
                if np.count_nonzero(part.rows.view(np.uintp) >= len(block)):
                    raise ValueError(f"{name} has {len(block)} rows, but a term lies outside them")
                linear.append(Linear(part.rows + row, part.variables, part.coefficients))
            row += len(block)
        self.count = row - first_row
        self.constant = np.concatenate([np.empty(0), *(b.constant for b in blocks.values())])
        self._linear = joined(part[:2] for part in linear)
        self._coefficients = np.concatenate([np.empty(0), *(part.coefficients for part in linear)])
        self.patterns = [self._linear, *patterns]
        """Of the parts of `jacobian`."""
        self._entries: Indices | None = None

    def narrowed(self, wanted: Mask) -> Self:
        """For the derivatives of the `wanted` rows alone. It has no values."""
        part, linear = copy(self), np.flatnonzero(wanted[self._linear.rows])
        part._coefficients, part.terms = self._coefficients[linear], []
        patterns = [(self._linear.rows[linear], self._linear.columns[linear])]
        for span, term in self.terms:
            rows = np.arange(span.start, span.stop)  # type: ignore[union-attr]
            if narrow := getattr(term, "narrowed", None):
                term, covered = narrow(wanted[span])
                rows = rows[covered]
            part.terms.append((rows, term))
            patterns.append((rows[term.jacobian_pattern.rows], term.jacobian_pattern.columns))
        rows, columns = joined(patterns)
        part._entries = wanted[rows].nonzero()[0]
        part.patterns = [Pattern(rows[part._entries], columns[part._entries])]
        return part

    def add_values(self, x: Vector, out: Vector) -> None:
        """All but the `constant`."""
        if len(self._coefficients):
            np.add.at(out, self._linear.rows, self._coefficients * x.take(self._linear.columns))
        for span, term in self.terms:
            rows = out[span]
            rows += term.values(x)

    def jacobian(self, x: Vector) -> list[Vector]:
        parts = [self._coefficients, *[term.jacobian(x) for _, term in self.terms]]
        return parts if self._entries is None else [np.concatenate(parts)[self._entries]]
