"""MKL in the places and states that installations leave it in. Each needs a new process."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from nlpipm.backends import mkl, pardiso
from nlpipm.backends.choice import _why_no_pardiso

pytestmark = pytest.mark.skipif(_why_no_pardiso() is not None, reason="needs MKL")

SOLVE_TWICE = """
import warnings, nlpipm
warnings.simplefilter("always")
for _ in range(2):
    found = nlpipm.solve(nlpipm.Problem(x0=[0.0], objective=lambda x: (x[0] - 3) ** 2))
print(found.backend, found.status, round(found.x[0], 4))
"""


def run(code, **variables):
    return subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"NLPIPM_PURE_PYTHON": "1"} | variables,
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
        check=True,
    )


def test_the_callers_choice_of_wide_integers_works_and_stays():
    code = SOLVE_TWICE.replace("** 2))", "** 2), backend='pardiso')")
    code += "print(nlpipm.backends.mkl.has_wide_integers())"
    assert run(code, MKL_INTERFACE_LAYER="ILP64").stdout == "pardiso optimal 3.0\nTrue\n"


def test_the_portable_back_end_takes_over_with_one_warning(tmp_path):
    done = run(SOLVE_TWICE, PYPARDISO_MKL_RT=str(tmp_path / "missing.so"))
    assert done.stdout == "portable optimal 3.0\n"
    assert done.stderr.count("RuntimeWarning: MKL cannot be loaded") == 1


@pytest.mark.parametrize("packages", [".", "lib/python3.11/site-packages"])
def test_it_is_found_under_another_prefix(packages, tmp_path, monkeypatch):
    (tmp_path / packages / "pypardiso").mkdir(parents=True)
    (tmp_path / packages / "pypardiso" / "__init__.py").touch()
    (tmp_path / "lib").mkdir(exist_ok=True)
    (library := tmp_path / "lib" / "libmkl_rt.so.2").touch()
    monkeypatch.delenv("PYPARDISO_MKL_RT", raising=False)
    monkeypatch.delitem(sys.modules, "pypardiso", raising=False)
    monkeypatch.syspath_prepend(tmp_path / packages)
    assert next(mkl._candidates()) == str(library)


def test_an_error_of_pardiso_is_not_called_a_singular_matrix():
    handle = pardiso._Handle(sparse.bsr_array(np.eye(2), blocksize=(1, 1)))
    with pytest.raises(RuntimeError, match="PARDISO failed with error -1: its input"):
        handle.call(phase=7)
