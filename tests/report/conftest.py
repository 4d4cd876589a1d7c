import json
from html.parser import HTMLParser
from pathlib import Path

import pytest

import powerflow_models as pm

NETWORKS = Path(__file__).parents[2] / "problems" / "networks"


class Page(HTMLParser):
    """A report as an HTML parser sees it: its elements, its text and the data of its charts."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.texts, self.charts = [], [], {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        tag, attributes = self.elements[-1] if self.elements else ("", {})
        if attributes.get("type") == "application/json":
            if data.strip():
                self.charts[self.elements[-2][1]["id"]] = json.loads(data)["data"]
        elif tag not in ("script", "style") and data.strip():
            self.texts.append(data)

    def trace(self, chart, **wanted):
        (found,) = (trace for trace in self.charts[chart] if wanted.items() <= trace.items())
        return found


@pytest.fixture
def networks():
    return NETWORKS


@pytest.fixture
def network():
    return lambda name: pm.load_case(NETWORKS / f"{name}.m")


@pytest.fixture
def read_page():
    return Page


@pytest.fixture
def report(tmp_path):
    def saved(solution):
        solution.save(tmp_path / "report.html")
        return Page(tmp_path / "report.html")

    return saved


@pytest.fixture
def awkward_name():
    """It means something to HTML, to a script block, to Plotly and to a template."""
    return '</script><!--<img src=x><b>A&amp;B</b> "%{x}" $title Łódź'


@pytest.fixture
def awkward_case(network, awkward_name):
    case = network("unrated_linear")
    case.name = awkward_name
    for table in ("bus", "gen", "branch"):
        case.fields[f"{table}_name"] = [awkward_name] * len(getattr(case, table))
    return case
