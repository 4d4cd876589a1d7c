"""Splits a file into tokens, one at a time, so that the parser can skip ahead over plain rows."""

import re

from powerflow_models.io import limits
from powerflow_models.io.limits import SourceError

# A repeated group is atomic and not possessive, which goes wrong before Python 3.11.5.
_TOKEN = re.compile(
    r"""(?P<gap>(?>(?:[^\S\n]++|[\u200b\ufeff]|\.\.\.[^\n]*+\n?)*))
    (?: (?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+\u2212]?[0-9]++)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*+)
      | (?P<newline>\n)
      | (?P<comment>[%\#][^\n]*+)
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||(?<=[\w)\]}'])'|[^'"])
      | (?P<text>'(?>(?:[^'\n]++|'')*)'|"(?>(?:[^"\n]++|"")*)")
      | (?P<unclosed>['"])
      | (?P<eof>\Z) )""",
    re.VERBOSE,
)
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_COMMENT_LINES = re.compile(r"(?>(?:\n[ \t]*+(?:%(?!\{)[^\n]*+)?(?=\n))*)")
_SPELLINGS = {"\u2212": "-", "!": "~", "!=": "~=", ".'": "'"}


class Scanner:
    """Holds the current token. A symbol's `kind` is the symbol itself."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.kind = self.text = ""
        self.gap = ""
        """The spaces and continuations before the token, which matter inside brackets."""
        self.start = self.end = 0
        self.line = 1
        self._count = 0
        self.advance()

    def advance(self) -> None:
        self.resume_at(self.end)

    def resume_at(self, position: int) -> None:
        """Read the first token from `position`, which is not before the current token."""
        while True:
            match = _TOKEN.match(self.source, position)
            assert match and match.lastgroup  # every character starts some token
            kind = match.lastgroup
            start, self.end = match.span(kind)
            self.line += self.source.count("\n", self.start, start)
            self.start, self.gap, self.text = start, match["gap"], match[kind]
            self._count += 1
            if self._count > limits.MAX_TOKENS:
                problem = f"more than the limit of {limits.MAX_TOKENS:,} tokens outside plain rows"
                raise SourceError(problem, self.line)
            if kind != "comment":
                break
            position = self._after_comment(position)
        self.kind = _SPELLINGS.get(self.text, self.text) if kind == "symbol" else kind

    def rewind(self, position: int, line: int) -> None:
        """Go back to an earlier token."""
        self.start, self.line = position, line
        self.resume_at(position)

    def excerpt(self, start: int) -> str:
        """The rest of the line from `start`, fit to be quoted in a message."""
        text = " ".join(self.source[start : start + 61].partition("\n")[0].split())
        text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
        return f"`{text[:60]}...`" if len(text) > 60 else f"`{text}`"

    def _after_comment(self, position: int) -> int:
        end = self.end
        opening = _BLOCK_MARK.match(self.source, position)
        if opening and opening[1] == "{":
            depth = 0
            for mark in _BLOCK_MARK.finditer(self.source, position):
                depth += 1 if mark[1] == "{" else -1
                if depth == 0:
                    end = mark.end()
                    break
            else:
                raise SourceError("this block comment is never closed by %}", self.line)
        following = _COMMENT_LINES.match(self.source, end)
        return following.end() if following else end
