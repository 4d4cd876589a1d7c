"""Reads a case file's statements. One that is not understood is an error, if it is reached."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NoReturn

from powerflow_models.io.limits import SourceError, located
from powerflow_models.io.matlab.expression_parser import ExpressionParser
from powerflow_models.io.matlab.operators import is_true
from powerflow_models.io.matlab.values import Expression, is_cell
from powerflow_models.io.matlab.workspace import Reference

Action = Callable[[], str | None]
"""Carries out a statement, and gives any `return`, `break` or `continue` that it comes to."""
Statement = tuple[int, Action]
"""With its line."""

_SEPARATORS = ("newline", ";", ",")
_OPENINGS = ("if", "for", "parfor", "while", "switch", "try")
_ENDS = ("end", "end_try_catch", *(f"end{keyword}" for keyword in _OPENINGS))
_BLOCK_ENDS = (*_ENDS, "else", "elseif", "case", "otherwise", "catch", "endfunction", "function")
_BRACKETS = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)


def run(statements: Iterable[Statement]) -> str | None:
    """Carry out the statements in turn, up to the first jump."""
    for line, action in statements:
        with located(line):
            if jump := action():
                return jump
    return None


def _raise(error: SourceError) -> NoReturn:
    raise error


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
            yield token.line, self._statement()
        if token.text in ("end", "endfunction"):
            token.advance()
            self._skip_separators()
        if token.kind != "eof" and token.text != "function":
            self._unexpected()

    def _at_statement(self) -> bool:
        self._skip_separators()
        return self._token.kind != "eof" and self._token.text not in _BLOCK_ENDS

    def _statement(self) -> Action:
        token = self._token
        if token.text not in _OPENINGS:
            return self._simple_statement()
        line = token.line
        self._descend()
        keyword = self._expect("name")
        blocks = {"if": self._if, "switch": self._switch, "try": self._try, "while": self._while}
        statement = blocks.get(keyword, self._for)()
        if token.text not in _ENDS:
            raise SourceError(f"this `{keyword}` has no `end`", line)
        token.advance()
        self._depth -= 1
        return statement

    def _block(self) -> list[Statement]:
        """These may never run, so a statement that is not understood waits to be reached."""
        body = []
        while self._at_statement():
            line, compound = self._token.line, self._token.text in _OPENINGS
            action = self._statement() if compound else self._deferred(self._simple_statement)
            body.append((line, action))
        return body

    def _deferred(self, parse: Callable[[], Expression]) -> Expression:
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
            return partial(_raise, error)

    def _branches(self, keyword: str) -> list[tuple[Expression, list[Statement]]]:
        """Each that begins with the keyword and an expression."""
        found = []
        while self._accept_word(keyword):
            found.append((self._deferred(self._expression), self._block()))
        return found

    def _if(self) -> Action:
        branches = [(self._deferred(self._expression), self._block()), *self._branches("elseif")]
        rest = self._block() if self._accept_word("else") else []
        return lambda: run(next((body for test, body in branches if self._holds(test)), rest))

    def _holds(self, condition: Expression) -> bool:
        return is_true(self._budget, condition())

    def _switch(self) -> Action:
        subject = self._deferred(self._expression)
        self._skip_separators()
        cases = self._branches("case")
        rest = self._block() if self._accept_word("otherwise") else []

        def choose() -> str | None:
            value = subject()
            return run(next((body for label, body in cases if self._matches(value, label())), rest))

        return choose

    def _matches(self, value: Any, label: Any) -> bool:
        self._budget.step(label.size if is_cell(label) else 1)
        choices = label.flat if is_cell(label) else [label]
        if isinstance(value, str):
            return any(isinstance(choice, str) and choice == value for choice in choices)
        scalar = self._budget.scalar
        return any(not isinstance(c, str) and scalar(c) == scalar(value) for c in choices)

    def _try(self) -> Action:
        """What cannot be read might not fail, so `catch` is never taken."""
        body = self._block()
        if self._accept_word("catch"):
            self._block()
        return partial(run, body)

    def _while(self) -> Action:
        condition = partial(self._holds, self._deferred(self._expression))
        return partial(self._repeat, partial(iter, condition, False), self._block())

    def _for(self) -> Action:
        bracketed, variable = self._accept("("), self._expect("name")
        self._expect("=")
        control, budget = self._deferred(self._expression), self._budget
        if bracketed:
            self._accept(")")

        def passes() -> Iterator[None]:
            values = budget.copy(control())
            for column in (values if is_cell(values) else budget.numbers(values)).T:
                self.workspace.variables[variable] = budget.copy(column[:, None])
                yield

        return partial(self._repeat, passes, self._block())

    def _repeat(self, passes: Callable[[], Iterable[Any]], body: list[Statement]) -> str | None:
        for _ in passes():
            self._budget.loop()
            if (jump := run(body)) in ("return", "break"):
                return jump if jump == "return" else None
        return None

    def _simple_statement(self) -> Action:
        token = self._token
        start, line = token.start, token.line
        action: Action
        if token.text in ("return", "break", "continue"):
            action = partial(str, self._expect("name"))
        elif token.text == "define_constants":
            action = partial(self.workspace.assign_outputs, [], self._reference())
        elif self._accept("["):
            names = self._names("]")
            self._expect("=")
            action = partial(self.workspace.assign_outputs, names, self._reference())
        elif token.kind == "name" and (target := self._reference()) and self._accept("="):
            return self._assignment(target)
        else:
            problem = "a case file holds assignments, conditions and loops, and is never executed"
            raise SourceError(f"cannot understand {token.excerpt(start)}: {problem}", line)
        self._expect_end()
        return action

    def _assignment(self, target: Reference) -> Action:
        token = self._token
        self._in_table = token.kind == "[" and all(isinstance(s, str) for s in target.steps)
        with located(target.line, target.path):
            value = self._expression()
            if self._at_tight_comma():
                self._decimal_comma(token.start, token.line)
            self._expect_end()
        self._in_table = False

        def assign() -> None:
            with located(target.line, target.path):
                self.workspace.assign(target, value)

        return assign

    def _expect_end(self) -> None:
        if self._token.kind not in (*_SEPARATORS, "eof"):
            self._unexpected()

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
