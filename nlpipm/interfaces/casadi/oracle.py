"""A CasADi problem, checked and brought to one form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlpipm.arrays import probe
from nlpipm.interfaces.casadi.buffers import Buffered, ca

_COMPARISONS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR)


def as_oracle(nlp: Any, options: Mapping[str, Any]) -> ca.Function:
    """Any of `nlpsol`'s ways to state a problem, as a function from x and p to f and g."""
    if isinstance(nlp, ca.Function):
        symbols = nlp.sx_in() if nlp.is_a("SXFunction") else nlp.mx_in()
        nlp = dict(zip("xpfg", [*symbols, *nlp.call(symbols)], strict=True))
    elif isinstance(nlp, ca.NlpBuilder):
        refuse_discrete(nlp.discrete)
        nlp = {"x": ca.vertcat(*nlp.x), "f": nlp.f, "g": ca.vertcat(*nlp.g)}
    if not isinstance(nlp, Mapping) or "x" not in nlp:
        raise TypeError("nlp must be a dict with 'x', and optionally 'p', 'f' and 'g'")
    for name in nlp.keys() - set("xpfg"):
        raise ValueError(f"nlp has no field {name!r}: its fields are 'x', 'p', 'f' and 'g'")
    # A struct of casadi.tools holds its symbols in `cat`.
    parts: dict[str, Any] = {name: getattr(part, "cat", part) for name, part in nlp.items()}
    kind = type(parts["x"])
    if kind not in (ca.SX, ca.MX) or not parts["x"].is_dense():
        raise TypeError(f"nlp['x'] must be a dense SX or MX symbol, not {parts['x']!r:.60}")
    p, f, g = (kind(ca.vertcat(parts.get(name, []))) for name in "pfg")
    if f.numel() > 1:
        raise ValueError(f"nlp['f'] must be a scalar, but has shape {f.shape}")
    rows = ca.densify(g if g.is_vector() else ca.vec(g))
    outputs = [ca.densify(f) if f.numel() else kind(0), rows]
    oracle = ca.Function("nlp", [parts["x"], p], outputs, ["x", "p"], ["f", "g"], options)
    _refuse_comparisons(oracle, g, parts["x"])
    return oracle


def _refuse_comparisons(oracle: ca.Function, g: Any, x: Any) -> None:
    """A row such as `x <= 1` has no slope, so a solver would walk straight through it."""
    if isinstance(g, ca.MX):
        suspects = g.primitives()
    else:  # to ask each row in turn is slow, and only one that gives 0 or 1 can be a comparison
        values = Buffered(oracle)(probe(x.nnz()), probe(oracle.nnz_in("p")))[1]
        suspects = [ca.vec(g)[int(i)] for i in np.flatnonzero((values == 0) | (values == 1))]
    for row in suspects:
        if row.nnz() and row.op() in _COMPARISONS and ca.depends_on(row, x):
            raise ValueError(
                f"nlp['g'] holds {row!s:.60}, but a comparison is not a number: "
                "give the difference of its two sides, and limit that with lbg and ubg"
            )


def refuse_discrete(discrete: Any) -> None:
    for index in np.flatnonzero(discrete):
        raise ValueError(f"x[{index}] is an integer variable; nlpipm solves continuous problems")
