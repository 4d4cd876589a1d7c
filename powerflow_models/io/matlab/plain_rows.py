"""Reads runs of plain rows in bulk. Nearly all of a case file is such rows.

Anything doubtful is declined and left to the parser, which gives it a meaning or a message.
"""

import re

import numpy as np

from powerflow_models.io.matlab.arrays import Block

# Runs are short, so that one odd row sends only its neighbours to the slower parser.
_NUMBER_RUN = re.compile(r"(?:[-+.0-9eEInfNa \t,]*+(?:;|(?:%(?!\{)[^\n]*+)?\n)){1,1000}")
_NAME_RUN = re.compile(r"(?:[ \t]*+'(?>(?:[^'\n]++|'')*)'[ \t]*+;?[ \t]*+\n){1,1000}")
_COMMENT = re.compile(r"%[^\n]*+")
_ODD_COMMA = re.compile(r"(?:^|[,;\n])[ \t]*+,|,0[0-9]")
TIGHT_COMMA = re.compile(r"[0-9],[0-9]")
_SPACED_VALUES = re.compile(r"[\w.,][ \t]++[-+\w.,]")


def read_numbers(source: str, start: int, line: int) -> tuple[Block | None, int]:
    """The rows that begin at `start`, or None if they are declined, and where they end."""
    run = _NUMBER_RUN.match(source, start)
    if not run:
        return None, start
    text = _COMMENT.sub("", run[0])
    if "," in text:
        if _ODD_COMMA.search(text) or (TIGHT_COMMA.search(text) and _SPACED_VALUES.search(text)):
            return None, run.end()
        text = text.replace(",", " ")
    rows, lines = [], []
    for number, content in enumerate(text.split("\n"), line):
        for row in content.split(";"):
            if row and not row.isspace():
                rows.append(row)
                lines.append(number)
    try:
        values = np.loadtxt(rows, ndmin=2, comments=None) if rows else np.empty((0, 0))
    except ValueError:
        return None, run.end()
    return Block(values, lines), run.end()


def read_names(source: str, start: int, line: int) -> tuple[Block | None, int]:
    """Likewise for the rows of a cell array that hold one name each."""
    run = _NAME_RUN.match(source, start)
    if not run:
        return None, start
    names = [row.strip(" \t;")[1:-1].replace("''", "'") for row in run[0].split("\n")[:-1]]
    values = np.array(names, dtype=object).reshape(-1, 1)
    return Block(values, list(range(line, line + len(names)))), run.end()
