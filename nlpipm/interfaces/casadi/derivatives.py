"""The forward and reverse derivatives of a solver's outputs by its inputs."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from nlpipm.arrays import Vector
from nlpipm.interfaces.casadi.buffers import Buffered, DenseCallback, ca
from nlpipm.interfaces.ipopt_form.session import Point, Session


class Linearisation:
    """The partial derivatives around `Session.derivative`, as products that CasADi derives."""

    def __init__(self, oracle: ca.Function, solver: ca.Function) -> None:
        sizes = [solver.numel_in(i) for i in range(solver.n_in())]
        size, count = oracle.nnz_in("x"), oracle.nnz_out("g")
        inputs, unknowns = ca.MX.sym("in", sum(sizes)), ca.MX.sym("w", 3 * size + 2 * count)
        _, p, lbx, ubx, lbg, ubg, _, _ = ca.vertsplit(inputs, np.cumsum([0, *sizes]).tolist())
        ends = np.cumsum([0, size, count, count, size, size]).tolist()
        x, y_low, y_high, z_low, z_high = ca.vertsplit(unknowns, ends)
        wanted = ["f", "g", "densify:grad:gamma:x", "densify:grad:gamma:p"]
        kkt = oracle.factory("kkt", ["x", "p", "lam:f", "lam:g"], wanted, {"gamma": ["f", "g"]})
        shaped = (ca.reshape(v, kkt.size_in(i)) for i, v in enumerate([x, p, 1, y_low + y_high]))
        f, g, by_x, by_p = map(ca.vec, kkt(*shaped))
        conditions = ca.vertcat(by_x, g - lbg, g - ubg, x - lbx, x - ubx)
        outputs = ca.vertcat(x, f, g, z_low + z_high, y_low + y_high, -by_p)
        self._pairs = (conditions, inputs), (outputs, unknowns), (outputs, inputs)
        self._symbols, self._product = [inputs, unknowns], cache(self._derived)

    def at(self, inputs: list[Vector], point: Point) -> list[LinearOperator]:
        """The conditions by the inputs, and the outputs by the unknowns and by the inputs."""
        unknowns = np.zeros(self._symbols[1].numel())  # those that enter linearly may stay 0
        unknowns[: len(point.x) + len(point.rows)] = np.concatenate([point.x, point.duals.y])
        where = np.concatenate(inputs), unknowns

        def product(pair: int, is_transposed: bool) -> Callable[[Vector], Vector]:
            return lambda seed: self._product(pair, is_transposed)(*where, seed.ravel())[0]

        return [
            LinearOperator(
                (of.numel(), by.numel()), product(i, False), product(i, True), dtype=float
            )
            for i, (of, by) in enumerate(self._pairs)
        ]

    def _derived(self, pair: int, is_transposed: bool) -> Buffered:
        of, by = self._pairs[pair]
        seed = ca.MX.sym("seed", (of if is_transposed else by).numel())
        product = ca.densify(ca.jtimes(of, by, seed, is_transposed))
        return Buffered(ca.Function("product", [*self._symbols, seed], [product]))


Solved = Callable[[list[Vector]], tuple[Session, list[LinearOperator]]]
"""From a solver's inputs, its session with that solve as the last one, and `Linearisation.at`."""


class Derivative(DenseCallback):
    """From a solver's inputs, its outputs and `count` seeds side by side, their sensitivities."""

    def __init__(
        self, solver: ca.Function, solved: Solved, is_reverse: bool, count: int, *names: Any
    ) -> None:
        super().__init__()
        self._solved, self._is_reverse, self._count = solved, is_reverse, count
        name, names_in, names_out = names
        inputs = [solver.size_in(i) for i in range(solver.n_in())]
        outputs = [solver.size_out(i) for i in range(solver.n_out())]
        seeds, results = (
            [(rows, columns * count) for rows, columns in shapes]
            for shapes in ((outputs, inputs) if is_reverse else (inputs, outputs))
        )
        self._inputs, self._first_seed = len(inputs), len(inputs) + len(outputs)
        self.declare(name, (names_in, [*inputs, *outputs, *seeds]), (names_out, results))

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        """An argument that is absent is zero, and a result that is absent is not wanted."""
        arrays = [
            np.zeros(rows * columns) if given is None else np.frombuffer(given).copy()
            for given, (rows, columns) in zip(arguments, self._shapes_in, strict=True)
        ]
        session, (conditions, by_unknowns, direct) = self._solved(arrays[: self._inputs])
        seeds = np.hstack([each.reshape(self._count, -1) for each in arrays[self._first_seed :]]).T
        sizes = [rows * columns // self._count for rows, columns in self._shapes_out]
        # What is not wanted is left out, as it may not exist where the rest does.
        is_wanted = np.repeat([each is not None for each in results], sizes)
        wanted = aslinearoperator(sparse.diags_array(1.0 * is_wanted))
        size = len(arrays[0])
        if self._is_reverse and not seeds[size:].any():
            # Most often only x is used, which leads both the outputs and the unknowns.
            of = np.pad(seeds[:size], [(0, conditions.shape[0] - size), (0, 0)])
            found = session.derivative(conditions @ wanted, of.T).T
        elif self._is_reverse:
            found = session.derivative(conditions @ wanted, (by_unknowns.T @ seeds).T).T
            found += direct.T @ seeds
        else:
            found = session.derivative(conditions @ seeds, wanted @ by_unknowns) + direct @ seeds
        for result, part in zip(results, np.split(found, np.cumsum(sizes)[:-1]), strict=True):
            if result is not None:
                np.frombuffer(result)[:] = part.ravel("F")
        return 0

    def has_eval_buffer(self) -> bool:
        return True
