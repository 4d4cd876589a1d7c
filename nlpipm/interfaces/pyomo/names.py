"""The names under which Pyomo's two factories know the solver."""

from contextlib import ExitStack

from nlpipm.interfaces.extras import needs_extra
from nlpipm.interfaces.pyomo.legacy import PyomoSolver

with needs_extra("pyomo"):
    from pyomo.environ import SolverFactory  # which registers Ipopt now, and so not later
    from pyomo.version import version_info

_DOC = "The nlpipm interior-point solver"
_FOR_IPOPT = [(SolverFactory, name, PyomoSolver) for name in ("ipopt", "ipopt_sens")]

SolverFactory.register("nlpipm", _DOC)(PyomoSolver)
if version_info >= (6, 10, 1):
    from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory

    from nlpipm.interfaces.pyomo.contrib import ContribSolver, WrappedSolver

    ContribFactory.register("nlpipm", "nlpipm_v2", _DOC)(ContribSolver, WrappedSolver)
    _FOR_IPOPT += [
        (SolverFactory, "ipopt_v2", WrappedSolver),
        (ContribFactory, "ipopt", ContribSolver),
    ]


def replace_ipopt() -> ExitStack:
    """From now on, both factories give nlpipm for "ipopt", "ipopt_v2" and "ipopt_sens".

    As a context manager, it gives Ipopt back at the end of the block.
    """
    undo = ExitStack()
    for factory, name, solver in _FOR_IPOPT:
        # The newer factory's `register` would also rename the class and enter it in the older one.
        for table, entry in ((factory._cls, solver), (factory._doc, _DOC)):
            if name in table:
                undo.callback(table.__setitem__, name, table[name])
            else:
                undo.callback(table.pop, name)
            table[name] = entry
    return undo
