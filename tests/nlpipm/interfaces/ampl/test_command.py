import struct
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

pytest.importorskip("casadi")

from nlpipm.interfaces.ampl.command import main

# max -(x² + y²) subject to x + y >= 2 and x <= 1/2; the sum of squares is a defined variable.
HEADER = """3 1 1 0	# problem small
 2 1 1 0 0	# vars, constraints, objectives, ranges, eqns
 0 1
 0 0
 0 2 0
 0 0 {arithmetic} 1
 0 0 0 0 0
 2 2
 0 0
 0 0 0 0 1
"""
LINES = [
    ("S", 0, 1, "priority"), ("", 1, 5),
    ("C", 0), ("n", 0.0),
    ("V", 2, 0, 2), ("o", 54), ("", 3), ("o", 5), ("v", 0), ("l", 2), ("o", 2), ("v", 1), ("v", 1),
    ("n", 0.0),
    ("O", 0, 1), ("o", 16), ("v", 2),
    ("x", 1), ("", 1, 4.0),
    ("r",), ("2", 2.0),
    ("b",), ("1", 0.5), ("3",),
    ("k", 1), ("", 1),
    ("J", 0, 2), ("", 0, 1.0), ("", 1, 1.0),
    ("G", 0, 2), ("", 0, 0.0), ("", 1, 0.0),
]  # fmt: skip
TEXT = (
    "g"
    + HEADER.format(arithmetic=0)
    + "".join(
        letter + " " * letter.isdigit() + " ".join(map(str, fields)) + "\n"
        for letter, *fields in LINES
    )
)


def binary(order):
    def packed(field):
        if isinstance(field, str):
            return packed(len(field)) + field.encode()
        return struct.pack(order + ("i" if isinstance(field, int) else "d"), field)

    body = (letter.encode() + b"".join(map(packed, fields)) for letter, *fields in LINES)
    return f"b{HEADER.format(arithmetic=1 + (order == '>'))}".encode() + b"".join(body)


def run(tmp_path, content, *words):
    (tmp_path / "m.nl").write_bytes(content if isinstance(content, bytes) else content.encode())
    return main([str(tmp_path / "m"), "-AMPL", *words])


def answer(tmp_path):
    return (tmp_path / "m.sol").read_text().partition("\n\nOptions\n")[2].split()


@pytest.mark.parametrize(
    "content",
    [TEXT, TEXT.replace("\n", "\r\n"), binary("<"), binary(">")],
    ids=["text", "crlf", "little-endian", "big-endian"],
)
def test_the_sol_file(content, tmp_path):
    assert run(tmp_path, content) == 0
    words = answer(tmp_path)
    assert " ".join(words[:8]) == "3 1 1 0 1 1 2 2"
    assert_allclose([float(word) for word in words[8:11]], [-3, 0.5, 1.5], atol=1e-6)
    assert " ".join(words[11:-1]) == "objno 0 0 suffix 4 1 13 0 0 ipopt_zU_out 0"
    assert float(words[-1]) == pytest.approx(2)


def test_options_from_the_environment_and_the_line(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("nlpipm_options", 'max_iter 0 mu_strategy = "adaptive" outlev=0')
    assert run(tmp_path, TEXT) == 0 and "400" in answer(tmp_path)
    assert capsys.readouterr() == ("", "nlpipm: Options that nlpipm has no use for: mu_strategy\n")
    assert run(tmp_path, TEXT, "max_iter=50") == 0 and "400" not in answer(tmp_path)
    assert run(tmp_path, TEXT, "max_itre=50") == 2
    assert "did you mean 'max_iter'" in capsys.readouterr().err


@pytest.mark.parametrize("whole", [TEXT.encode(), binary("<")], ids=["text", "binary"])
def test_a_file_cut_anywhere_is_refused(whole, tmp_path, capsys):
    for length in range(len(whole)):
        assert run(tmp_path, whole[:length]) == 2, length
        assert "m.nl is not a sound .nl file" in capsys.readouterr().err
    assert not (tmp_path / "m.sol").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\nv0\n", "\nv7\n", "v7, which is not defined"),
        ("\nv0\n", "\nv2\n", "v2, which is not defined"),
        ("\no16\n", "\no99\n", "'o99' is no known operator"),
        ("\no16\n", "\no64\n", "piecewise-linear"),
        ("\no16\n", "\no2\n", "is cut short"),
        ("\nl2\n", "\nnnan\n", "not a number"),
        ("C0\n", "C1\n", "one C segment each"),
        ("\n1 1.0\n", "\n2 1.0\n", "out of range"),
        ("\n2 2.0\n", "\n5 1 1\n", "complementarity"),
        (" 2 1 1 0 0", " 2000000000 1 1 0 0", "more than the file could hold"),
        ("\n 0 0 0 0 0\n", "\n 0 0 0 0 1\n", "integer variable y"),
        ("C0\n", "F0 1 -1 steam_table\nC0\n", "external function steam_table"),
    ],
)
def test_a_refusal_names_its_cause(old, new, message, tmp_path, capsys):
    (tmp_path / "m.col").write_text("x\ny\n")
    assert run(tmp_path, TEXT.replace(old, new)) == 2
    assert message in capsys.readouterr().err


def test_as_a_program(tmp_path):
    (tmp_path / "m.nl").write_text(TEXT)
    command = [sys.executable, "-m", "nlpipm", str(tmp_path / "m.nl"), "-AMPL"]
    assert "Objective -2.5" in subprocess.check_output(command, text=True)
    assert main([str(tmp_path / "absent")]) == main([]) == 2


@pytest.mark.parametrize(
    "square",
    [
        "o77 v0",
        "o76 v0 n2",
        "o78 n2 o3 o43 o77 o0 v0 n0 o43 n2",
        "o72 o73 o29 v0 n-9 n5 o77 v0 n100",
    ],
)
def test_rarer_operators_and_quoted_options(square, tmp_path):
    text = TEXT.replace("o5\nv0\nl2", "\n".join(square.split())).replace("x1\n", "x2\n0 0.3\n")
    assert run(tmp_path, text, 'hessian_approximation="exact"', "method='pc'") == 0
    assert_allclose([float(word) for word in answer(tmp_path)[8:11]], [-3, 0.5, 1.5], atol=1e-6)


def test_a_huge_file_is_refused_unread(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("nlpipm.interfaces.ampl.reader.MOST_BYTES", 100)
    assert run(tmp_path, TEXT) == 2 and "cannot take a file of" in capsys.readouterr().err
