"""Saved cases hold what they were given, and a failed write does no harm."""

import os

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from powerflow_models.errors import CaseError
from powerflow_models.io import load_case, save_case
from powerflow_models.io.atomic import atomic_write


def test_a_mat_file_holds_matpowers_struct(small, tmp_path):
    small.fields["bus_name"] = ["a", "bb", "é"]
    small.fields["z"] = np.arange(8).reshape(2, 2, 2) * (1 + 2j)
    save_case(small, tmp_path / "a.mat")
    mpc = scipy.io.loadmat(tmp_path / "a.mat", simplify_cells=True)["mpc"]
    assert (mpc["version"], mpc["baseMVA"], list(mpc["bus_name"])) == ("2", 50, ["a", "bb", "é"])
    assert_array_equal(mpc["branch"], small.branch)
    assert_array_equal(mpc["z"], small.fields["z"])


@pytest.mark.parametrize(
    ("stem", "function"), [("grid_2", "grid_2"), ("2 my-grid", "case_2_my_grid"), ("if", "case_if")]
)
def test_the_function_name_is_an_identifier(small, tmp_path, stem, function):
    save_case(small, tmp_path / f"{stem}.m")
    assert (tmp_path / f"{stem}.m").read_text().startswith(f"function mpc = {function}\n")


def test_text_stays_text(small, tmp_path):
    small.fields["note"] = "it's\nmpc.baseMVA = 1;"
    save_case(small, tmp_path / "a.m")
    last = (tmp_path / "a.m").read_text().splitlines()[-1]
    assert last == "mpc.note = ['it''s', char(10), 'mpc.baseMVA = 1;'];"
    assert load_case(tmp_path / "a.m").fields == small.fields


@pytest.mark.parametrize(
    ("fields", "name", "words"),
    [
        ({"x = 1; y": 1}, "a.m", "not a valid name"),
        ({"x": [{"a'": 1}]}, "a.mat", "not a valid name"),
        ({"x": np.array([[1j]])}, "a.m", "complex"),
        ({}, "a.txt", ".m or .mat"),
    ],
)
def test_what_cannot_be_saved_leaves_the_old_file(small, tmp_path, fields, name, words):
    small.fields = fields
    (tmp_path / name).write_text("old")
    with pytest.raises(CaseError, match=words):
        save_case(small, tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "old"}


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "a") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_an_error_names_the_file_that_was_asked_for(small, tmp_path):
    with pytest.raises(FileNotFoundError) as error:
        save_case(small, tmp_path / "missing" / "a.m")
    assert error.value.filename == str(tmp_path / "missing" / "a.m")


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_links_and_permissions_are_kept(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)
