"""The parts of a page. Whatever is not `Html` is text, and is escaped on its way in."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from powerflow_models.io.atomic import atomic_write
from powerflow_models.network.relaxations import Relaxation
from powerflow_models.results.facts import capitalised

_MOST_ROWS = 200


class Html(str):
    """Markup that is ready for the page."""


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. The keyword `css` gives its class."""
    listed = "".join(
        f' {"class" if key == "css" else key}="{escape(value)}"'
        for key, value in attributes.items()
    )
    inside = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    return Html(f"<{name}{listed}>{inside}</{name}>")


def heading(kind: str, name: str, verdict: str, tone: str, message: str) -> Html:
    """`tone` is "good", "warning" or "bad"."""
    title = tag("div", tag("h1", name), tag("span", verdict, css=f"verdict {tone}"), css="title")
    return tag("header", tag("p", kind, css="kind"), title, tag("p", message, css="message"))


def tiles(facts: Iterable[tuple[str, str, str]]) -> Html:
    """Each fact is a label, a figure and a remark."""
    cells = (
        tag("div", tag("dt", label), tag("dd", figure), tag("dd", remark, css="note"))
        for label, figure, remark in facts
    )
    return tag("dl", *cells, css="tiles")


def card(title: str, note: str, *content: str) -> Html:
    return tag("section", tag("h2", title), tag("p", note, css="note"), *content)


def changes_card(
    title: str, note: str, changes: Sequence[Relaxation], what: str = "Change"
) -> Html:
    rows = [[capitalised(str(change)), f"{change.amount:,.4g} {change.unit}"] for change in changes]
    return card(title, note, table([what, "Amount"], rows))


def annotated(text: str, *notes: str) -> Html:
    """A cell of a table, with lines of small print below its text."""
    return tag("span", text, *(tag("div", note, css="note") for note in notes))


def bar(price: float, highest: float) -> Html:
    return tag("span", f"{price:,.3f}", css="bar", style=f"--share: {price / highest:.1%}")


def side_by_side(*parts: str) -> Html:
    return tag("div", *parts, css="columns")


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Html:
    """The first column is words and the others are figures."""
    head = tag("thead", tag("tr", *(tag("th", text) for text in headings)))
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows[:_MOST_ROWS]]
    if len(rows) > _MOST_ROWS:
        rest = f"and {len(rows) - _MOST_ROWS:,} more, which the JSON output holds"
        body.append(tag("tr", tag("td", rest, colspan=str(len(headings)), css="note")))
    return tag("div", tag("table", head, tag("tbody", *body)), css="scroll", tabindex="0")


def chart(name: str, figure: Figure, **attributes: str) -> Html:
    # Inside a script block, only "<" can end the block or change how it is read.
    data = Html(figure.to_json().replace("<", "\\u003c"))
    script = tag("script", data, type="application/json")
    return tag("div", script, css="chart", id=name, **attributes)


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    def asset(name: str) -> str:
        return files(__package__).joinpath(name).read_text(encoding="utf-8")

    page = Template(asset("page.html")).substitute(
        title=escape(title),
        style=asset("page.css"),
        content=tag("main", *parts),
        plotly=get_plotlyjs(),
        script=asset("page.js"),
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="backslashreplace"))
