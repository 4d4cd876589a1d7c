"""Parses a case file into statements. One that is not understood is an error, if it is reached."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from powerflow_models.io.matlab.expression_parser import ExpressionParser
from powerflow_models.io.matlab.syntax import (
    Assignment,
    Constant,
    Expression,
    If,
    Jump,
    Loop,
    Outputs,
    Reference,
    SourceError,
    Statement,
    Switch,
    Unreadable,
)

_Parsed = TypeVar("_Parsed")

_SEPARATORS = ("newline", ";", ",")
_OPENINGS = ("if", "for", "parfor", "while", "switch", "try")
_ENDS = ("end", "end_try_catch", *(f"end{keyword}" for keyword in _OPENINGS))
_BLOCK_ENDS = (*_ENDS, "else", "elseif", "case", "otherwise", "catch", "endfunction", "function")
_BRACKETS = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)


class Parser(ExpressionParser):
    def header(self) -> list[str]:
        """The outputs that the `function` line names. A script has none."""
        token = self._token
        self._skip_separators()
        if token.text != "function":
            return []
        token.advance()
        outputs = self._names("]") if self._accept("[") else [self._expect("name")]
        self._expect("=")
        self._expect("name")
        while token.kind not in (*_SEPARATORS, "(", "eof"):
            token.advance()  # MATLAB goes by the file's name, so people leave `my-case` here
        if self._accept("("):
            self._names(")")
        return outputs

    def statements(self) -> Iterator[Statement]:
        """The body of the first function. Later ones cannot matter, as nothing can call them."""
        token = self._token
        while self._at_statement():
            yield self._statement()
        if token.text in ("end", "endfunction"):
            token.advance()
            self._skip_separators()
        if token.kind != "eof" and token.text != "function":
            self._unexpected()

    def _at_statement(self) -> bool:
        self._skip_separators()
        return self._token.kind != "eof" and self._token.text not in _BLOCK_ENDS

    def _statement(self) -> Statement:
        token = self._token
        if token.text not in _OPENINGS:
            return self._simple_statement()
        line = token.line
        self._descend()
        keyword = self._expect("name")
        statement: Statement
        if keyword == "switch":
            statement = self._switch(line)
        elif keyword == "try":  # what cannot be read might not fail, so `catch` is never taken
            statement = If([(Constant(1.0), self._block())], line)
            if self._accept_word("catch"):
                self._block()
        elif keyword == "if":
            statement = self._if(line)
        else:
            statement = self._loop(keyword, line)
        if token.text not in _ENDS:
            raise SourceError(f"this `{keyword}` has no `end`", line)
        token.advance()
        self._depth -= 1
        return statement

    def _block(self) -> list[Statement]:
        """These may never run, so a statement that is not understood waits to be reached."""
        body = []
        while self._at_statement():
            compound = self._token.text in _OPENINGS
            body.append(self._statement() if compound else self._deferred(self._simple_statement))
        return body

    def _deferred(self, parse: Callable[[], _Parsed]) -> _Parsed | Unreadable:
        token = self._token
        start, line, depth = token.start, token.line, self._depth
        try:
            return parse()
        except SourceError as error:
            token.rewind(start, line)
            self._depth, self._in_table, brackets = depth, False, 0
            while token.kind != "eof" and (brackets > 0 or token.kind not in _SEPARATORS):
                brackets += _BRACKETS.get(token.kind, 0)
                token.advance()
            if token.kind == "eof":
                raise
            return Unreadable(error, line)

    def _if(self, line: int) -> If:
        branches: list[tuple[Expression, list[Statement]]]
        branches = [(self._deferred(self._expression), self._block())]
        while self._accept_word("elseif"):
            branches.append((self._deferred(self._expression), self._block()))
        if self._accept_word("else"):
            branches.append((Constant(1.0), self._block()))
        return If(branches, line)

    def _switch(self, line: int) -> Switch:
        statement = Switch(self._deferred(self._expression), [], line)
        self._skip_separators()
        while self._accept_word("case"):
            statement.branches.append((self._deferred(self._expression), self._block()))
        if self._accept_word("otherwise"):
            statement.branches.append((None, self._block()))
        return statement

    def _loop(self, keyword: str, line: int) -> Loop:
        if keyword == "while":
            return Loop(None, self._deferred(self._expression), self._block(), line)
        bracketed = self._accept("(")
        variable = self._expect("name")
        self._expect("=")
        control: Expression = self._deferred(self._expression)
        if bracketed:
            self._accept(")")
        return Loop(variable, control, self._block(), line)

    def _simple_statement(self) -> Statement:
        token = self._token
        start, line = token.start, token.line
        statement: Statement | None = None
        if token.text in ("return", "break", "continue"):
            statement = Jump(self._expect("name"), line)
        elif token.text == "define_constants":
            statement = Outputs([], self._reference(in_array=False), line)
        elif self._accept("["):
            names = self._names("]")
            self._expect("=")
            statement = Outputs(names, self._reference(in_array=False), line)
        elif token.kind == "name":
            target = self._reference(in_array=False)
            if self._accept("="):
                statement = self._assignment(target)
        if statement is None:
            problem = "a case file holds assignments, conditions and loops, and is never executed"
            raise SourceError(f"cannot understand {token.excerpt(start)}: {problem}", line)
        if token.kind not in (*_SEPARATORS, "eof"):
            self._unexpected()
        return statement

    def _assignment(self, target: Reference) -> Assignment:
        token = self._token
        self._in_table = token.kind == "[" and all(isinstance(s, str) for s in target.steps)
        try:
            value = self._expression()
            if self._at_tight_comma():
                self._decimal_comma(token.start, token.line)
            if token.kind not in (*_SEPARATORS, "eof"):
                self._unexpected()
        except SourceError as error:
            error.locate(target.line, target.path)
            raise
        self._in_table = False
        return Assignment(target, value, target.line)

    def _names(self, closing: str) -> list[str]:
        names = []
        while not self._accept(closing):
            names.append("~" if self._accept("~") else self._expect("name"))
            self._accept(",")
        return names

    def _skip_separators(self) -> None:
        while self._token.kind in _SEPARATORS:
            self._token.advance()

    def _accept_word(self, keyword: str) -> bool:
        return self._token.text == keyword and self._accept("name")
