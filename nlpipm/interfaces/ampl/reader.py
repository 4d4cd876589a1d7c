"""Read an .nl file, in text or binary, and refuse one that is damaged or not continuous."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Self

import numpy as np

from nlpipm.arrays import Indices, Vector
from nlpipm.interfaces.ampl.binary import as_text
from nlpipm.interfaces.ampl.header import LINES, Damaged, Header, Unsupported
from nlpipm.interfaces.ampl.model import NlModel
from nlpipm.interfaces.ampl.terms import Tokens, gather
from nlpipm.interfaces.ipopt_form.model import Limits
from nlpipm.kernels.coordinates import Coordinates

VARIABLES, CONSTRAINTS, OBJECTIVES, PROBLEM = range(4)
"""What a suffix belongs to."""
MOST_BYTES = 2**33
"""Reading takes some tens of times a file's size in memory, so a larger one is not attempted."""
_SEGMENT = re.compile(r"\n([FSVCLOdxrbkJG])(.*)")
_SOS_SUFFIXES = ("sosno", "sos")
_Segment = tuple[list[str], str]
"""The fields after its letter, and the lines below them."""
_Segments = dict[str, list[_Segment]]


class NlFile:
    """The first objective is the one that counts. `name_of` names a variable in an error.

    It shares the model of an `earlier` file that differs only in its start, limits or suffixes.
    """

    model: NlModel
    _functions: object

    def __init__(
        self, path: Path, exact: bool, name_of: Callable[[int], str], earlier: Self | None = None
    ) -> None:
        if (length := path.stat().st_size) > MOST_BYTES:
            raise Unsupported(f"a file of {length / 2**30:.0f} GiB: {path}")
        try:
            segments = self._read(path.read_bytes())
            self._require_continuous(segments)
            expressions, definitions = self._expressions(segments), self._definitions(segments)
            self._functions = exact, self._size, [segments[letter] for letter in "COVJG"]
            if earlier and earlier._functions != self._functions:
                earlier = None
            terms = None if earlier else gather(expressions, definitions, self._size)
            self._require_whole(segments)
            self.limits = Limits(*self._limits("b", segments), *self._limits("r", segments))
            self._require_no_integers(name_of)
            self.x0 = self._spread("x", segments["x"], self._size, 0.0)
            self.duals = self._spread("d", segments["d"], self._count, 0.0)
            self._suffixes = self._read_suffixes(segments)
            if terms:
                self.model = NlModel(self._size, self._count, self._linear(segments), *terms, exact)
            elif earlier:
                self.model = earlier.model
        except Unsupported:
            raise
        except (ValueError, IndexError, OverflowError) as error:
            raise Damaged(f"{path} is not a sound .nl file: {error}") from None

    def suffix(self, name: str, kind: int, default: float) -> Vector | None:
        values = self._suffixes.get((name, kind))
        return None if values is None else np.where(np.isnan(values), default, values)

    def _read(self, data: bytes) -> _Segments:
        *lines, body = data.removeprefix(b"\xef\xbb\xbf").split(b"\n", LINES)
        self.header = header = Header(lines or [body], len(data))
        self._size, self._count = header.variables, header.constraints
        if not self._size:
            raise Unsupported("a problem without variables")
        text = as_text(body, header) if header.is_binary else body.decode("utf-8", "replace")
        if not text.rstrip(" \t").endswith("\n"):
            raise Damaged("its last line is cut short")
        # A short or a long integer constant is a number like any other.
        text = re.sub(r"#.*", "", "\n" + text).replace("\ns", "\nn").replace("\nl", "\nn")
        stray, *parts = _SEGMENT.split(text)
        if stray.strip():
            raise Damaged(f"{stray.split()[0]!r} follows its header")
        segments: _Segments = defaultdict(list)
        for letter, fields, content in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            segments[letter].append((fields.split(), content))
        return segments

    def _require_continuous(self, segments: _Segments) -> None:
        if functions := [fields[-1] for fields, _ in segments["F"]]:
            raise Unsupported(f"the external function {', '.join(functions)}")
        if segments["L"]:
            raise Unsupported("a logical constraint")
        if any(fields[2] in _SOS_SUFFIXES for fields, _ in segments["S"]):
            raise Unsupported("a special ordered set (SOS)")

    def _require_no_integers(self, name_of: Callable[[int], str]) -> None:
        lower, upper = self.limits[:2]
        free = [i for i in self.header.integers() if not lower[i] == upper[i] == lower[i] // 1]
        if free:
            others = f" (and {len(free) - 1} more)" if len(free) > 1 else ""
            raise Unsupported(f"the integer variable {name_of(free[0])}{others}")

    def _require_whole(self, segments: _Segments) -> None:
        header = self.header
        for letter, count in (("C", self._count), ("O", header.objectives)):
            if sorted(int(fields[0]) for fields, _ in segments[letter]) != list(range(count)):
                raise Damaged(f"it should have one {letter} segment each for 0 to {count - 1}")
        for letter, count in header.entries.items():
            if (found := sum(int(fields[1]) for fields, _ in segments[letter])) != count:
                raise Damaged(f"its {letter} segments hold {found} entries, not {count}")

    def _expressions(self, segments: _Segments) -> dict[int, Tokens]:
        expressions = {int(fields[0]): content.split() for fields, content in segments["C"]}
        self.maximises = False
        for (index, sense), content in segments["O"]:
            if int(index) == 0:
                expressions[self._count], self.maximises = content.split(), bool(int(sense))
        return expressions

    def _definitions(self, segments: _Segments) -> dict[int, Tokens]:
        definitions = {}
        for fields, content in segments["V"]:
            index, count, words = int(fields[0]), int(fields[1]), content.split()
            if index in definitions or not 0 <= index - self._size < self.header.defined:
                raise Damaged(f"V{index} is not a defined variable that its header allows")
            tokens = ["o54", str(count + 1)] if count else []
            for at in range(0, 2 * count, 2):
                tokens += ["o2", f"n{words[at + 1]}", f"v{words[at]}"]
            definitions[index] = tokens + words[2 * count :]
        return definitions

    def _limits(self, letter: str, segments: _Segments) -> tuple[Vector, Vector]:
        count = self._size if letter == "b" else self._count
        lines = "".join(content for _, content in segments[letter]).strip().splitlines()
        if len(lines) != count:
            raise Damaged(f"its {letter} segment has {len(lines)} lines, not {count}")
        pairs = np.array([_limit(line) for line in lines], np.float64).reshape(count, 2)
        if np.isnan(pairs).any():
            raise Damaged(f"its {letter} segment holds a limit that is not a number")
        return pairs[:, 0].copy(), pairs[:, 1].copy()

    def _linear(self, segments: _Segments) -> Coordinates:
        chosen = segments["J"] + [each for each in segments["G"] if int(each[0][0]) == 0]
        rows = [int(fields[0]) for fields, _ in segments["J"]]
        if len(set(rows)) < len(rows) or not all(0 <= row < self._count for row in rows):
            raise Damaged("a J segment is repeated, or is of no constraint")
        rows += [self._count] * (len(chosen) - len(rows))
        counts = [int(fields[1]) for fields, _ in chosen]
        columns, values = _pairs("J or G", [text for _, text in chosen], sum(counts), self._size)
        return Coordinates(np.repeat(np.array(rows, np.intp), counts), columns, values)

    def _read_suffixes(self, segments: _Segments) -> dict[tuple[str, int], Vector]:
        sizes = self._size, self._count, self.header.objectives, 1
        suffixes = {}
        for (flags, count, name), content in segments["S"]:
            kind = int(flags) & 3
            suffixes[name, kind] = self._spread(name, [([count], content)], sizes[kind], np.nan)
        return suffixes

    def _spread(self, name: str, segments: list[_Segment], size: int, default: float) -> Vector:
        spread = np.full(size, default)
        for fields, content in segments:
            indices, values = _pairs(name, [content], int(fields[0]), size)
            spread[indices] = values
        return spread


def _limit(line: str) -> tuple[str, str]:
    match line.split():
        case ["0", low, high]:
            return low, high
        case ["1", high]:
            return "-inf", high
        case ["2", low]:
            return low, "inf"
        case ["3"]:
            return "-inf", "inf"
        case ["4", value]:
            return value, value
        case ["5", _, _]:
            raise Unsupported("a complementarity constraint")
    raise Damaged(f"{line!r} is not a pair of limits")


def _pairs(name: str, contents: list[str], count: int, size: int) -> tuple[Indices, Vector]:
    words = " ".join(contents).split()
    if len(words) != 2 * count:
        raise Damaged(f"its {name} segment has {len(words)} numbers, not {2 * count}")
    indices, values = np.array(words[::2], np.intp), np.array(words[1::2], np.float64)
    if not ((indices >= 0) & (indices < size) & np.isfinite(values)).all():
        raise Damaged(f"its {name} segment has an index out of range or a value that is not finite")
    return indices, values
