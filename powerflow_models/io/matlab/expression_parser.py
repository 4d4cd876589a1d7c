"""Parses the expressions of a case file, tables included, into functions that give their values."""

import re
from collections.abc import Callable
from typing import Any, NoReturn

from powerflow_models.io import limits
from powerflow_models.io.limits import SourceError, check_size
from powerflow_models.io.matlab import operators, plain_rows
from powerflow_models.io.matlab.arrays import Array, Block, Row
from powerflow_models.io.matlab.scanner import Scanner
from powerflow_models.io.matlab.values import Budget, Expression, number
from powerflow_models.io.matlab.workspace import Reference, Subscripts, Workspace, colon

_LEVELS = ("||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./", "", "^ .^ '")
_PRECEDENCE = {operator: level for level, text in enumerate(_LEVELS) for operator in text.split()}
_UNARY_PRECEDENCE = _LEVELS.index("")
_NUMBER_SPELLINGS = str.maketrans("dD\u2212", "ee-")


class ExpressionParser:
    def __init__(self, source: str) -> None:
        self._token, self._budget = Scanner(source), Budget()
        self.workspace = Workspace(self._budget)
        self._depth = 0
        self._declined_until = 0
        self._in_table = False

    def _term(self, function: Callable[..., Any], *arguments: Any) -> Expression:
        """Each time that it is worked out counts as a step."""

        def value() -> Any:
            self._budget.step()
            return function(*arguments)

        return value

    def _expression(self, lowest: int = 0, in_array: bool = False) -> Expression:
        token = self._token
        self._descend()
        first = self._operand(lowest, in_array)
        operations = []
        while (level := _PRECEDENCE.get(token.kind, -1)) >= lowest:
            operator = token.kind
            signed = (
                operator in ("+", "-") and not token.source[token.end : token.end + 1].isspace()
            )
            if in_array and signed and token.gap:
                break  # [1 -2] is two values, while [1 - 2] and [1-2] are one
            token.advance()
            operands = [] if operator == "'" else [self._expression(level + 1, in_array)]
            if operator == ":" and self._accept(":"):
                operands.append(self._expression(level + 1, in_array))
            operations.append((operator, operands))
        self._depth -= 1
        return self._term(operators.chain, self._budget, first, operations) if operations else first

    def _operand(self, lowest: int, in_array: bool) -> Expression:
        token = self._token
        kind, text = token.kind, token.text
        if kind == "name":
            return self._term(self.workspace.value, self._reference(in_array))
        if kind in ("[", "{"):
            return self._array()
        if kind not in ("number", "text", "(", "-", "+", "~"):
            self._unexpected()
        token.advance()
        if kind == "number":
            return self._term(number, float(text.translate(_NUMBER_SPELLINGS)))
        if kind == "text":
            return self._term(str, text[1:-1].replace(2 * text[0], text[0]))
        if kind == "(":
            inner = self._expression()
            self._expect(")")
            return inner
        operand = self._expression(max(lowest, _UNARY_PRECEDENCE), in_array)
        return self._term(operators.unary, self._budget, kind, operand)

    def _reference(self, in_array: bool = False) -> Reference:
        token = self._token
        line = token.line
        reference = Reference(self._expect("name"), [], line)
        while token.kind in (".", "(", "{") and not (in_array and token.gap):
            limits.check_depth(len(reference.steps) + 1, token.line)
            step = self._expect("name") if self._accept(".") else self._subscripts()
            reference.steps.append(step)
        return reference

    def _subscripts(self) -> Subscripts:
        closing = ")" if self._token.kind == "(" else "}"
        self._token.advance()
        items: list[Expression] = []
        while not self._accept(closing):
            if items:
                self._expect(",")
            items.append(colon if self._accept(":") else self._expression())
        return Subscripts(items, braces=closing == "}")

    def _array(self) -> Array:
        token = self._token
        array = Array(self._budget, in_braces=token.kind == "{")
        closing, line = "}" if array.is_cell else "]", token.line
        is_table, self._in_table = self._in_table, False
        size = 0
        token.advance()
        while not self._accept(closing):
            if token.kind == "eof":
                raise SourceError(f"the file ends before the closing {closing}", line)
            if token.kind in ("newline", ";"):
                token.advance()
            elif part := self._plain_rows(array.is_cell) or self._row(closing, is_table):
                array.parts.append(part)
                size += part.values.size if isinstance(part, Block) else 0
                check_size(size)  # before the rest of an oversized table is read
        return array

    def _plain_rows(self, is_cell: bool) -> Block | None:
        token = self._token
        if token.start < self._declined_until:
            return None
        read = plain_rows.read_names if is_cell else plain_rows.read_numbers
        block, self._declined_until = read(token.source, token.start, token.line)
        if block:
            token.resume_at(self._declined_until)
        return block

    def _row(self, closing: str, is_table: bool) -> Row:
        token = self._token
        row, start = Row([], token.line), token.start
        ends = ("newline", ";", "eof", closing)
        tight_commas: list[int] = []
        only_spaces = comma_and_space = False
        while token.kind not in ends:
            row.items.append(self._expression(in_array=True))
            if self._at_tight_comma():
                tight_commas.append(token.start)
            if self._accept(","):
                comma_and_space |= token.gap.isspace() and token.kind not in ends
            elif token.kind == "=":
                raise SourceError(f"a closing {closing} is missing before this line", token.line)
            elif token.kind not in ends:
                if not token.gap:
                    self._unexpected()
                only_spaces |= token.gap.isspace()
        if is_table and tight_commas:
            # MATLAB would read 0,5 as two values and silently shift every column after it.
            has_point = "." in token.source[start : token.start]
            mixed = only_spaces or (comma_and_space and not has_point)
            for comma in tight_commas:
                if mixed or re.fullmatch("0[0-9]", token.source[comma + 1 : comma + 3]):
                    self._decimal_comma(comma, row.line)
        return row

    def _at_tight_comma(self) -> bool:
        token = self._token
        return token.kind == "," and bool(
            plain_rows.TIGHT_COMMA.match(token.source, token.start - 1)
        )

    def _decimal_comma(self, at: int, line: int) -> NoReturn:
        source = self._token.source
        before = re.findall(r"[-0-9.]*$", source[max(0, at - 20) : at])[0]
        after = re.findall(r"^[0-9.]*", source[at + 1 : at + 21])[0]
        raise SourceError(
            f"`{before},{after}` looks like a number with a decimal comma or a thousands "
            "separator; write numbers as 1234.5, and separate a row's values in one way",
            line,
        )

    def _accept(self, kind: str) -> bool:
        found = self._token.kind == kind
        if found:
            self._token.advance()
        return found

    def _expect(self, kind: str) -> str:
        text = self._token.text
        if not self._accept(kind):
            self._unexpected()
        return text

    def _descend(self) -> None:
        self._depth += 1
        limits.check_depth(self._depth, self._token.line)

    def _unexpected(self) -> NoReturn:
        token = self._token
        if token.kind in ("eof", "newline"):
            what = "file" if token.kind == "eof" else "line"
            raise SourceError(f"the {what} ends in the middle of a statement", token.line)
        if token.kind == "unclosed":
            problem = f"the quote is never closed in {token.excerpt(token.start)}"
        elif token.kind in "\u2018\u2019\u201c\u201d":
            problem = f"{token.text} is a typographic quote; write a plain ' instead"
        elif token.kind in "\u2013\u2014":
            problem = f"{token.text} is a dash; write a plain - for a minus sign"
        elif token.kind == ",":
            problem = (
                f"a value is missing, or a comma is misplaced, at {token.excerpt(token.start)}"
            )
        else:
            word = re.split(r"[\s;]", token.source[max(0, token.start - 20) : token.start])[-1]
            problem = f"cannot understand {token.excerpt(token.start - len(word))}"
        raise SourceError(problem, token.line)
