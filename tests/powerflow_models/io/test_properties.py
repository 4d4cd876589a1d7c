"""Any file is read or refused cleanly, and writing then reading changes nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse import csr_array

from powerflow_models.case import Case
from powerflow_models.errors import CaseError
from powerflow_models.io import load_case, save_case
from powerflow_models.io.matlab.functions import FUNCTIONS
from powerflow_models.network.per_unit import build_network

# These examples cost about a millisecond each.
many = settings(max_examples=10 * settings().max_examples)

ATOMS = ["0", "1", "2", "-1", ".5", "1e9", "Inf", "NaN", "[]", "{}", "'a'", "''", ":", "end"]
ATOMS += ["true", "mpc", "mpc.bus", "mpc.gen", "[1 2]", "[2; 1]", "{1, 'a'}", "sparse(2, 2)"]
OPERATORS = ["+", " -", "*", "/", ".*", "^", ".^", ":", "==", "<", "&", "||"]
FRAGMENTS = [*ATOMS, *OPERATORS, *"[]{}(),;'\"%=~.\n ", "...", "\n%{\n", "\n%}\n", "if ", "else "]


def compound(inner):
    arguments = st.lists(inner, max_size=3).map(", ".join)
    return st.one_of(
        st.builds("({}{}{})".format, inner, st.sampled_from(OPERATORS), inner),
        st.builds("{}({})".format, st.sampled_from([*FUNCTIONS, *["x", "mpc.bus"] * 9]), arguments),
        st.builds(str.format, st.sampled_from(["[{}]", "{{{}}}", "x{{{}}}"]), arguments),
        st.builds(str.format, st.sampled_from(["[{}; {}]", "[-{} {}']"]), inner, inner),
    )


expressions = st.recursive(st.sampled_from(ATOMS), compound, max_leaves=5)
targets = st.sampled_from(["x", "x.a", "mpc.x", "mpc.bus", "mpc.gencost", "mpc.dclinecost"])
subscripts = st.lists(st.sampled_from(ATOMS), min_size=1, max_size=2).map(", ".join)
parts = st.just("") | subscripts.map("({})".format) | subscripts.map("{{{}}}".format)
statements = st.builds("{}{} = {};\n".format, targets, parts, expressions)


def assert_read_or_refused(read, content):
    try:
        network = build_network(read(content))
    except CaseError as error:
        assert "small.m" in str(error)
        assert len(str(error).splitlines()) == 1
    else:
        assert np.isfinite(network.buses.load).all()
        assert np.isfinite(network.branches.series).all()


@many
@given(st.data())
def test_a_damaged_file_is_read_or_refused_cleanly(read, small_text, data):
    content = small_text.encode()
    insertions = st.sampled_from(FRAGMENTS).map(str.encode) | st.binary(max_size=4)
    for _ in range(data.draw(st.integers(1, 3))):
        at, cut = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 3))
        content = content[:at] + data.draw(insertions) + content[at + cut :]
    assert_read_or_refused(read, content)


@many
@given(start=st.sampled_from(ATOMS[:12]), code=st.lists(statements, min_size=1, max_size=2))
def test_any_statement_is_evaluated_or_refused_cleanly(read, small_text, start, code):
    assert_read_or_refused(read, f"{small_text}x = {start};\n{''.join(code)}")


def matrices(rows=(1, 3), columns=(1, 3), elements=None):
    shapes = st.tuples(st.integers(*rows), st.integers(*columns))
    return arrays(np.float64, shapes, elements=st.floats() if elements is None else elements)


def containers(inner):
    rows = st.lists(inner, min_size=2, max_size=3)
    cells = rows.map(lambda row: np.fromiter(row, dtype=object).reshape(1, -1))
    return st.lists(inner, max_size=3) | cells | st.dictionaries(names, inner, max_size=2)


names = st.sampled_from(["bus_name", "if", "end", "A", "x_1", "n" * 63])
texts = st.text("a'\"%;\n\r\\ .]}") | st.text(st.characters(codec="utf-8", min_codepoint=1))
sparse = matrices(elements=st.sampled_from([0, 0, 1.5, -2])).map(csr_array)
values = st.recursive(texts | matrices((0, 3), (0, 3)) | sparse, containers, max_leaves=5)
cases = st.builds(
    Case,
    base_mva=st.floats(1e-3, 1e6),
    bus=matrices(columns=(13, 17)),
    gen=matrices(columns=(21, 25)),
    branch=matrices(columns=(13, 21)),
    gencost=st.none() | matrices(columns=(4, 9)),
    dcline=st.none() | matrices(columns=(17, 23)),
    fields=st.dictionaries(names, values, max_size=4),
)


@pytest.mark.parametrize("suffix", [".m", ".mat"])
@given(case=cases)
def test_writing_then_reading_changes_nothing(tmp_path_factory, plain, suffix, case):
    path = tmp_path_factory.getbasetemp() / f"round_trip{suffix}"
    save_case(case, path)
    assert plain(load_case(path)) == plain(case)
