"""Products with a 4 x 4 block, in vector instructions, which Numba does not find by itself.

Each is called inside a kernel as `add(out, at, left, at, right, at)`, with flat arrays and the
place in each where the operand begins. Blocks are stored by rows.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

SIDE = 4
AREA = SIDE * SIDE
_ROW = ir.VectorType(ir.DoubleType(), SIDE)
_FUSED = ("contract",)


def _adding_product(rows: int) -> Any:
    """out += left @ right, where `out` and `left` have this many rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(operand: int, offset: int, kind: Any) -> Any:
            array, at = arguments[2 * operand : 2 * operand + 2]
            data = context.make_array(signature.args[2 * operand])(context, builder, array).data
            entry = builder.gep(data, [builder.add(at, at.type(offset))])
            return builder.bitcast(entry, kind.as_pointer())

        def repeated(number: Any) -> Any:
            first = builder.insert_element(_ROW(ir.Undefined), number, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), SIDE)(None))

        right = [builder.load(address(2, SIDE * k, _ROW), align=8) for k in range(SIDE)]
        for i in range(rows):
            total = builder.load(out := address(0, SIDE * i, _ROW), align=8)
            for k in range(SIDE):
                weight = repeated(builder.load(address(1, SIDE * i + k, ir.DoubleType())))
                total = builder.fadd(total, builder.fmul(weight, right[k], "", _FUSED), "", _FUSED)
            builder.store(total, out, align=8)
        return context.get_dummy_value()

    def add(typing: Any, out: Any, o: Any, left: Any, a: Any, right: Any, b: Any) -> Any:
        return types.void(out, types.intp, left, types.intp, right, types.intp), generate

    return intrinsic(add)


add_row_product = _adding_product(1)
add_block_product = _adding_product(SIDE)
