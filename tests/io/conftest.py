import pytest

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
