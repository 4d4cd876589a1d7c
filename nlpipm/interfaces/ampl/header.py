"""The ten lines of text that open an .nl file, and the two reasons to refuse one."""

from collections.abc import Iterator

LINES = 10
_LEAST_NUMBERS = (3, 2, 2, 2, 2, 2, 2, 2, 5)


class Damaged(ValueError):
    """The file does not follow the format."""


class Unsupported(ValueError):
    """The file is sound, but states more than a continuous nonlinear program."""

    def __init__(self, what: str) -> None:
        super().__init__(f"nlpipm solves continuous nonlinear programs, and cannot take {what}")


class Header:
    def __init__(self, lines: list[bytes], file_size: int) -> None:
        if lines[0][:1] not in (b"g", b"b"):
            raise Damaged("it does not begin with the letter g or b")
        if len(lines) < LINES:
            raise Damaged("it ends within its header")
        first, *others = (line.partition(b"#")[0].split() for line in lines)
        rows = []
        for number, (words, least) in enumerate(zip(others, _LEAST_NUMBERS, strict=True), 2):
            if len(words) < least or not all(word.isdigit() for word in words):
                raise Damaged(f"line {number} should hold at least {least} counts")
            rows.append([*map(int, words), 0, 0, 0])
        sizes, _, _, self._nonlinear, functions, self._discrete, entries, _, defined = rows
        self.is_binary, self.is_big_endian = lines[0][:1] == b"b", functions[2] == 2
        count = int(first[0][1:] or 0)
        self.options = [int(word) for word in first[1 : count + 1]]
        """AMPL expects these back in the .sol file, and the tolerance that may follow them."""
        self.tolerance = float(first[count + 1]) if self.options[1:2] == [3] else None
        self.variables, self.constraints, self.objectives = sizes[:3]
        self.entries = {"J": entries[0], "G": entries[1]}
        self.defined = sum(defined)
        if max(*sizes[:3], self.defined) > file_size:
            raise Damaged("its header counts more than the file could hold")
        if sum(self._discrete) > self.variables or max(self._nonlinear) > self.variables:
            raise Damaged("its header counts more variables of one kind than in all")

    def integers(self) -> Iterator[int]:
        """They come last among the nonlinear variables of each kind, and last of all."""
        in_constraints, in_objectives, in_both = self._nonlinear[:3]
        binary, integer, *nonlinear = self._discrete[:5]
        ends = in_both, in_constraints, max(in_constraints, in_objectives), self.variables
        for end, count in zip(ends, [*nonlinear, binary + integer], strict=True):
            yield from range(end - count, end)
