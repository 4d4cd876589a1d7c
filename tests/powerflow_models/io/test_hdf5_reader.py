"""Version 7.3 files, laid out as MATLAB lays them out."""

import sys

import numpy as np
import pytest
from scipy import sparse

from powerflow_models import CaseError, load_case

h5py = pytest.importorskip("h5py")


def put(group, name, values, kind="double", **attributes):
    dataset = group.create_dataset(name, data=np.atleast_2d(values).T, compression="gzip")
    dataset.attrs.update(MATLAB_class=np.bytes_(kind), **attributes)
    return dataset


def put_text(group, name, text):
    return put(group, name, np.frombuffer(text.encode("utf-16-le"), "<u2"), "char")


@pytest.fixture
def saved(tmp_path, small):
    def save(extend):
        with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
            mpc = file.create_group("mpc")
            for name in ("bus", "gen", "branch", "gencost"):
                put(mpc, name, getattr(small, name))
            put(mpc, "baseMVA", small.base_mva)
            put_text(mpc, "version", "2")
            extend(file, mpc)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")
        return path

    return save


def test_every_kind_of_value(saved, small, plain):
    names = ["Zürich", "서울", "c"]

    def extend(file, mpc):
        held = file.create_group("#refs#")
        references = [put_text(held, str(at), name).ref for at, name in enumerate(names)]
        put(mpc, "bus_name", np.array(references, h5py.ref_dtype)[:, None], "cell")
        put(mpc, "none", np.zeros(2, np.uint64), MATLAB_empty=1)
        matrix = mpc.create_group("A")
        matrix.attrs["MATLAB_sparse"] = 2
        matrix.update(data=[5.0], ir=np.uint64([1]), jc=np.uint64([0, 0, 0, 1]))

    small.fields = {"bus_name": names, "A": sparse.csr_array([[0, 0, 0], [0, 0, 5.0]])}
    assert plain(load_case(saved(extend))) == plain(small)


@pytest.mark.parametrize(
    ("extend", "words"),
    [
        (lambda _, mpc: mpc.update(again=mpc), "limit of 50"),
        (lambda _, mpc: mpc.update(x=h5py.ExternalLink("b.mat", "/")), "link"),
        (lambda _, mpc: mpc.create_dataset("x", (10**5, 10**5), "f8", chunks=True), "limit of 25"),
        (
            lambda _, mpc: mpc.create_dataset("x", (1,), "f8", external=[("b", 0, 8)]),
            "another file",
        ),
    ],
)
def test_refusals(saved, extend, words):
    with pytest.raises(CaseError, match=words):
        load_case(saved(extend))


def test_the_missing_extra_is_named(saved, monkeypatch):
    path = saved(lambda *_: None)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(CaseError, match=r"\.\[hdf5\]"):
        load_case(path)
