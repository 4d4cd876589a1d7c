"""A PYPOWER case means what Python would make of it, though it is never run."""

import pytest

from powerflow_models import CaseError, load_case, solve_power_flow
from powerflow_models.io import limits

HEAD = """import numpy as np
from numpy import array
from pypower.idx_bus import PD, QD
def grid(scale=2):
    ppc = {"version": "2", "baseMVA": 100}
    ppc["bus"] = array([[1, 3, 5, 0, 0, 0, 1, 1, 0, 132, 1, 1.1, 0.9],
                        [2, 1, 50, -10, 0, 0, 1, 1, 0, 132, 1, 1.1, 0.9]], dtype=float)
    ppc["gen"] = np.array([[1, 0, 0, np.inf, -80, 1, 100, 1, 100, 0]])
    ppc["branch"] = array([[1, 2, 0.01, 0.1, 0, 0, 0, 0, 0, 0, 1]])
"""


def text(code):
    return f"{HEAD}    {code}\n    return ppc\nif __name__ == '__main__':\n    print(grid())\n"


@pytest.mark.parametrize(
    "code",
    [
        "ppc['bus'][:, [PD, QD]] /= 1e3 * scale",
        "bus = ppc['bus']; bus *= 1; bus[-1, PD] = 12 / np.sqrt(3) - 2**2",
        "for i in range(1, ppc['bus'].shape[0]): ppc['bus'][i, 2:4] += [i, len(ppc['gen'])]",
        "if not scale == 2: print(open('never'))",
        "if False: raise SystemExit\n    elif scale > 1: ppc['bus'][0, PD] = 7",
        "for row in ppc['bus']:\n        if row[PD] >= 50: row[QD] *= 2",
        "ppc['bus'][ppc['bus'][:, PD] > 9, QD] += 3",
        "ppc['bus_name'] = ['a', 'b']; ppc['e'] = {'k': np.ones((2, 3)), 'n': array([1.5], int)}",
    ],
)
def test_statements_mean_what_they_do_in_python(read, plain, code):
    pytest.importorskip("pypower")
    exec(text(code), names := {"__name__": "grid"})
    assert plain(read(text(code), "grid.py")) == plain(load_case(names["grid"]()))


@pytest.mark.parametrize("name", ["case9", "case30pwl", "case300"])
def test_pypowers_own_cases(plain, name):
    module = pytest.importorskip(f"pypower.{name}")
    assert plain(load_case(module.__file__)) == plain(load_case(getattr(module, name)()))


def test_a_file_is_never_run(read, tmp_path):
    mark = tmp_path / "mark"
    with pytest.raises(CaseError, match=r"line 10: cannot understand .*never executed"):
        read(text(f"ppc['x'] = open({str(mark)!r}, 'w')"), "grid.py")
    assert not mark.exists()


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("print(1)", "cannot understand"),
        ("x = [1] * 3", r"cannot understand `\[1\] \* 3`"),
        ("x = '1' + '2'", "cannot understand"),
        ("x = ppc['nothing']", "nothing"),
        ("x = array([[1, 2], [3]])", "row 2 has 1 values"),
        ("x = = 1", "not valid Python"),
        ("x = np.zeros((1e5, 1e5))", "limit of 25,000,000"),
        ("x = " + "-" * 100 + "1", "limit of 50"),
        ("for i in range(10**12): pass", "steps"),
        ("x = [1]; " + "x = [x, x]; " * 40 + "x = array(x)", "limit of"),
    ],
    ids=range(10),
)
def test_refusals_name_their_line(read, monkeypatch, code, words):
    monkeypatch.setattr(limits, "MAX_STEPS", 10_000)
    monkeypatch.setattr(limits, "MAX_TOTAL_VALUES", 100_000)
    with pytest.raises(CaseError, match=f"grid.py, line 10: .*{words}"):
        read(text(code), "grid.py")


def test_a_wrong_value_is_placed_by_its_row(read):
    case = read(text("pass").replace("[2, 1, 50", "[2, 7, 50"), "grid.py")
    with pytest.raises(CaseError, match=r"line 7: bus row 2 .*type 7"):
        solve_power_flow(case)
