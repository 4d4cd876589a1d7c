"""The reader gives each statement MATLAB's meaning, or refuses it with its line."""

import csv
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from powerflow_models.case import Branch, Bus
from powerflow_models.errors import CaseError
from powerflow_models.io import limits, load_case
from powerflow_models.network.per_unit import build_network

MEANINGS = [
    ("x = [1 -2]", [[1, -2]]),
    ("x = [1 - 2]", [[-1]]),
    ("x = [1-2 3 +4]", [[-1, 3, 4]]),
    ("x = [1 - 2;\n3 - 1;\n]", [[-1], [2]]),
    ("a = 2; x = [a (3) a' -a]", [[2, 3, 2, -2]]),
    ("x = [-2^2, 2^-1, 2^3^2, 1+2*3, 8/2/2, 1.5d1]", [[-4, 0.5, 64, 7, 2, 15]]),
    ("x = [1./[2 4], 1/0, -Inf]", [[0.5, 0.25, math.inf, -math.inf]]),
    ("x = [1 2; 3 4] * [1; 1]", [[3], [7]]),
    ("x = [1 2]' + [10 20]", [[11, 21], [12, 22]]),
    ("x = [1:3, 9:-4:1, 2:1]", [[1, 2, 3, 9, 5, 1]]),
    ("x = 0:0.1:0.3", [[0, 0.1, 0.2, 0.3]]),
    ("a = [1 2; 3 4]; x = a(:)'", [[1, 3, 2, 4]]),
    ("a = [1 2; 3 4]; x = [a(2) a(end, 1:end) a(end)]", [[3, 3, 4, 4]]),
    ("a = [5 6 7]; x = a([3; 1])", [[7, 5]]),
    ("a = [1 2; 3 4]; x = a(a > 1)", [[3], [2], [4]]),
    ("x = [1 2; 3 4]; x(x(:, 1) == 3 | 0, 2) = 9", [[1, 2], [3, 9]]),
    ("x = [1 2]; x(end + 1, :) = [3; 4]; x(1, 3) = 5", [[1, 2, 5], [3, 4, 0]]),
    ("x = [1 2; 3 4; 5 6]; x([1 3], :) = []", [[3, 4]]),
    ("x = []; x(:, 1) = [1; 2]; x(3) = 7", [[1], [2], [7]]),
    ("x = [1 2]; y = x; y(1) = 9", [[1, 2]]),
    ("s.a = 1; t = s; t.a(1) = 9; x = s.a", [[1]]),
    ("m = false(1, 3); m(2) = 1; a = 4:6; x = a(m)", [[5]]),
    ("x = round([0.5 1.5 -2.5 0.4])", [[1, 2, -3, 0]]),
    ("x = [find([0 1 1]) size(ones(2, 5)) sum([1 2; 3 4])]", [[2, 3, 2, 5, 4, 6]]),
    ("x = [max([1 NaN 3]) min([1 5], 2) length([]) numel(eye(3))]", [[3, 1, 2, 0, 9]]),
    ("x = repmat([1 2], 2, 1) .* [1; 3]", [[1, 2], [3, 6]]),
    ("c = {1, 'a'}; c{2} = 5; x = c{2}", [[5]]),
    ("if 0, x = nope(1); elseif ~isempty(1), x = 2; else x = 3; end", [[2]]),
    ("x = 1; if nargout == 0, [a, b] = fileparts(mfilename('fullpath')); end", [[1]]),
    ("x = 1; if nargin > 0\n disp hello\n f = @(a) {a.('b'), ...\n 2};\n save 'it\nend", [[1]]),
    ("x = 1; if 0, if f(@g), try, a; catch e, b; end, end, while @h, c; end, end", [[1]]),
    ("x = 1; if 0, x(end).a{2} += 1; else, x = 2; end", [[2]]),
    ("x = []; for k = 1:3, x(k) = k^2; end", [[1, 4, 9]]),
    ("x = 0; for (c = [1 2; 3 4]) x = x + c; end", [[3], [7]]),
    ("x = 0; for k = [], plot(k); end", [[0]]),
    (
        "x = 0; for k = 1:9, if mod(k, 2), continue, elseif k > 6, break, end, x = x + k; end",
        [[12]],
    ),
    ("x = 1; while x < 100, x = 2 * x; end", [[128]]),
    ("switch 'b', case 'a', x = 1; case {'b', 2}, x = 2; otherwise, error('no'); end", [[2]]),
    ("switch 3, case 1, x = 1; otherwise, x = 9; end", [[9]]),
    ("[m, n] = size(ones(2, 3)); x = [m n exist('m', 'var') exist('q', 'var')]", [[2, 3, 1, 0]]),
    ("g = zeros(3, 10); g(:, 9:10) = [0 -5; 5 -5; 0 0]; x = isload(g)", [[1], [0], [0]]),
    ("x = [mod([-1 5], [3 0]) rem(-1, 3) mean([1 2]) nnz([0 2])]", [[2, 5, -1, 1.5, 1]]),
    (
        "x = [unique([3 1 3]) setdiff(1:3, [2; 5]) sort([2 1]) cumsum(1:2)]",
        [[1, 3, 1, 3, 1, 2, 1, 3]],
    ),
    (
        "x = [ismember([1 5], [5; 6]) ismember('a', {'a'}) strcmpi({'A', 1}, 'a')]",
        [[0, 1, 1, 1, 0]],
    ),
    ("c = cell(2, 1); c{2} = ['bus' num2str(12)]; x = strcmp(c, 'bus12')", [[0], [1]]),
    ("x = [reshape(1:4, 2, []) reshape([5 6], [2 1])]", [[1, 3, 5], [2, 4, 6]]),
    ("x = [linspace(0, 1, 3) linspace(4, 7, 1)]", [[0, 0.5, 1, 7]]),
    ("x = [isequal('2', '2') isequal([1 1], 1) isequal(1:2, [1 2])]", [[1, 0, 1]]),
    ("x = strcmp(sprintf('%s %03d', 'Bus', 7), 'Bus 007')", [[1]]),
    ("c = idx_dcline; x = [c.PF c.PMAX c.LOSS1 c.MU_QMAXT]", [[4, 11, 17, 23]]),
    ("x = 1 || nope", [[1]]),
    ("define_constants; x = [PD PMAX MU_PMAX PC1 ANGMIN PF NCOST]", [[3, 9, 22, 11, 12, 14, 4]]),
    ("[~, ~, r] = idx_brch(); x = r", [[3]]),
    ("x = 1;\n%{\n%{\nx = 2;\n%}\nx = 3;\n%}\n", [[1]]),
    ("x = 1; %{\nx = 2;\n%}\n", [[2]]),
    ("x = " + "+".join(["1"] * 3000), [[3000]]),
]


@pytest.mark.parametrize(("code", "expected"), MEANINGS, ids=[code[:40] for code, _ in MEANINGS])
def test_statements_mean_what_they_do_in_matlab(read, small_text, code, expected):
    value = read(f"{small_text}{code};\nmpc.x = x;").fields["x"]
    assert value.shape == np.shape(expected)
    assert_allclose(value, expected, rtol=1e-15)


REFUSALS = [
    ("system('ls')", "system"),
    ("mpc.x = eval('1')", "`eval` is not a variable or a supported function"),
    ("for k = 1:3, if k == 3, plot(k); end, end", "cannot understand `plot(k)"),
    ("x = reshape(1:5, 2, [])", "cannot reshape"),
    ("x = sprintf('%d', 1, 2)", "one value for each"),
    ("if f(@g), end", "@g"),
    ("try, load('x'); catch, end", "load"),
    ("for k = 1:3", "no `end`"),
    ("mpc.bus(4, 1) = mpc.bus(9, 1)", "in mpc.bus, the subscript 9 is outside a 3 by 13"),
    ("mpc.bus(0, 1) = 1", "subscript 0"),
    ("mpc.bus(:, 3) = [1 2]", "does not fit"),
    ("mpc.x = mpc.nothing", "'nothing'"),
    ("mpc.x = sqrt(-4)", "sqrt of -4"),
    ("mpc.x = [1 2] / [3 4]", "./"),
    ("mpc.x = [1 12kV]", "12kV"),
    ("mpc.x = [1 1.2.3]", "1.2.3"),
    ("mpc.x = [1,,2]", "missing"),
    ("mpc.x = [1 \u20132]", "dash"),
    ("mpc.x = \u2018a\u2019", "typographic quote"),
    ("mpc.x = 'open", "never closed"),
    ("mpc.x = [1 2", "ends before the closing ]"),
    ("%{", "never closed"),
    ("if 1", "no `end`"),
    ("end, mpc.x = 1", "mpc.x = 1"),
    ("mpc.x = " + "(" * 60 + "1" + ")" * 60, "limit of 50"),
    ("mpc.x = " + "[" * 5000, "limit of 50"),
    ("mpc.x = " + "-" * 5000 + "1", "limit of 50"),
    ("if 1, " * 5000, "limit of 50"),
    ("x = 1; " + "x = {x}; " * 60, "limit of 50"),
    ("mpc.x = zeros(1e5)", "limit of 25,000,000"),
    ("mpc.x = 1:1e15", "limit of 25,000,000"),
    ("mpc.x = (1:1e4)' + (1:1e4)", "limit of 25,000,000"),
    ("mpc.bus(1e7, 1) = 1", "limit of 25,000,000"),
    ("mpc.x = sparse(1, 1, 1, 1e12, 1)", "limit of 25,000,000"),
]


@pytest.mark.parametrize(("code", "words"), REFUSALS, ids=[code[:40] for code, _ in REFUSALS])
def test_what_is_not_understood_is_refused_with_its_line(read, small_text, code, words):
    with pytest.raises(CaseError) as error:
        read(f"{small_text}{code}\n")
    assert "small.m, line 21: " in str(error.value)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("limit", "code"),
    [
        ("MAX_FILE_BYTES", "%" * 100_000),
        ("MAX_STEPS", "while 1, end"),
        ("MAX_STEPS", "for i = 1:1000, for j = 1:1000, x = 1; end, end"),
        ("MAX_TOKENS", "x = 1;" * 30_000),
        ("MAX_ARRAY_VALUES", "x = [" + "1 2\n" * 60_000 + "]"),
        ("MAX_TOTAL_VALUES", "x = {1};" + "x = {x, x};" * 40),
        ("MAX_TOTAL_VALUES", "x = 'a';" + "x = [x x];" * 40),
    ],
    ids=["bytes", "while", "for", "tokens", "table", "cells", "text"],
)
def test_limits_are_enforced(read, small_text, monkeypatch, limit, code):
    monkeypatch.setattr(limits, limit, 100_000)
    read(small_text)
    with pytest.raises(CaseError, match="limit of"):
        read(small_text + code)


def test_return_and_later_functions_end_the_case(read, small_text):
    for ending in ("if 1, return; end", "end\nfunction other", "function other"):
        assert read(f"{small_text}{ending}\nmpc.baseMVA = 1;").base_mva == 50


def test_odd_syntax(networks):
    case = load_case(networks / "odd_syntax.m")
    assert case.base_mva == 100
    assert case.fields == {
        "bus_name": ["Mill 50% tap", "Quay; east", "St Mary's ] }", "Ridge ... top"]
    }
    assert_array_equal(case.bus[:, [Bus.PD, Bus.QD]], [[0, 0], [45, 14], [115, 36], [52, 17]])
    assert_array_equal(case.branch[:, Branch.RATE_A], [140, 70, 120, 90, 90])
    assert_array_equal(case.gencost[:, 5], [16, 32])
    assert case.gen.shape == (2, 21)


def test_units_are_converted_after_the_tables(networks):
    case = load_case(networks / "unit_conversion.m")
    assert case.bus[2, Bus.PD] == pytest.approx(0.82 * 0.92)
    assert case.bus[2, Bus.QD] == pytest.approx(0.82 * math.sqrt(1 - 0.92**2))
    assert case.branch[0, Branch.R] == pytest.approx(0.62 / (19**2 / 3 / 5))


def test_sparse_constraints_are_kept(read, small_text):
    case = read(small_text + "mpc.A = sparse([1; 2; 2], [3 1 1], [5 1 1], 2, 4); mpc.u = [1; Inf];")
    assert_array_equal(case.fields["A"].toarray(), [[0, 0, 5, 0], [2, 0, 0, 0]])
    assert_array_equal(case.fields["u"], [[1], [np.inf]])


def test_every_bad_network_is_refused_with_its_word(networks):
    rows = list(csv.DictReader((networks / "bad" / "expected.csv").read_text().splitlines()))
    assert len(rows) == len(list((networks / "bad").glob("*.m")))
    for row in rows:
        path = networks / "bad" / row["file"]
        if row["must_mention"] == "gencost":  # good enough for a power flow, so the OPF refuses it
            assert build_network(load_case(path)).active_costs is None
            continue
        with pytest.raises(CaseError, match=rf"{row['file']}, line \d+: .*{row['must_mention']}"):
            build_network(load_case(path))


@pytest.mark.parametrize("row", [0, 999, 1000, 2400])
def test_a_short_row_is_found_anywhere_in_a_long_table(read, small_text, row):
    rows = ["1 2 3; % note"] * 2500
    rows[row] = "1 2;"
    with pytest.raises(CaseError, match=f"line {22 + row}: in mpc.x, row {row + 1} has 2 values"):
        read(small_text + "mpc.x = [\n" + "\n".join(rows) + "\n];")


def test_a_missing_bracket_is_named(read, small_text):
    with pytest.raises(CaseError, match=r"line 9: in mpc.bus, a closing \] is missing"):
        read(small_text.replace("];", "", 1))
