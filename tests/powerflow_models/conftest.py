import json
from html.parser import HTMLParser

import pytest

import powerflow_models as pm
from powerflow_models.io import load_case

# Tests name lines of this text, so each table keeps its place.
SMALL = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
    10 3 0 0 0 0 1 1 0 138 1 1.1 0.9;
    30 1 60 20 5 -10 1 0.98 -6 138 1 1.05 0.95;
    20 2 25.5 5 0 0 1 1 0 138 1 1.1 0.9;
];
mpc.gen = [
    10 40 0 30 -20 1.02 100 1 100 10;
    20 45 5 25 -25 1.01 100 1 150 0;
];
mpc.branch = [
    10 30 0.03 0.04 0.02 75 0 0 0 0 1 -30 45;
    30 20 0 0.5 0 0 0 0 0.95 90 1 0 0;
];
mpc.gencost = [
    2 0 0 3 0.01 20 100 0 0 0;
    1 0 0 3 0 10 50 510 100 2010;
];
"""


@pytest.fixture(scope="session")
def small_text():
    return SMALL


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Load a case from the text or the bytes of a file."""
    folder = tmp_path_factory.mktemp("cases")

    def load(content, name="small.m"):
        path = folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_case(path)

    return load


@pytest.fixture
def small(read):
    return read(SMALL)


@pytest.fixture(scope="session")
def plain():
    """A case's contents in a form that == compares exactly, down to NaN and the sign of zero."""

    def convert(value):
        if isinstance(value, dict):
            return {key: convert(item) for key, item in value.items()}
        if isinstance(value, list):
            return [convert(item) for item in value]
        if hasattr(value, "toarray"):
            return "sparse", convert(value.toarray())
        if hasattr(value, "shape"):
            return value.shape, [convert(item) for item in value.ravel().tolist()]
        return repr(value)

    keys = ("base_mva", "bus", "gen", "branch", "gencost", "dcline", "fields")
    return lambda case: {key: convert(getattr(case, key)) for key in keys}


@pytest.fixture
def network(networks):
    """A fresh copy of one of the small networks, by name."""
    return lambda name: pm.load_case(networks / f"{name}.m")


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
