"""Run the NLP tests that CVXPY ships, with nlpipm in Ipopt's place. Arguments go to pytest."""

import sys
import tempfile

import pytest
from cvxpy.reductions.solvers import defines

from nlpipm.cvxpy import NLPIPM

if __name__ == "__main__":
    defines.SOLVER_MAP_NLP["IPOPT"] = defines.SOLVER_MAP_NLP[NLPIPM]
    defines.INSTALLED_SOLVERS.append("IPOPT")
    with tempfile.TemporaryDirectory() as folder:
        suite = ["--pyargs", "cvxpy.tests.nlp_tests", f"--rootdir={folder}"]
        sys.exit(pytest.main([*suite, "-q", "--disable-warnings", "--tb=line", *sys.argv[1:]]))
