"""Two operations on four floats at once, which numba does not vectorise by itself.

They are written in LLVM's portable vector type, so they compile to SSE, AVX or NEON alike. Both take
flat, contiguous float32 arrays and do not check their indices.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 4
_QUAD = ir.VectorType(ir.FloatType(), LANES)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _QUAD.as_pointer())


def _shuffle(builder: Any, quad: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(quad, quad, ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes))


@intrinsic
def dot4(_: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    """`a[i:i+4] @ b[j:j+4]`"""

    def code(context: Any, builder: Any, _: Any, args: Any) -> Any:
        left = builder.load(_address(context, builder, a, *args[:2]), align=4)
        quad = builder.fmul(left, builder.load(_address(context, builder, b, *args[2:]), align=4))
        for lanes in ([2, 3, 0, 1], [1, 0, 3, 2]):
            quad = builder.fadd(quad, _shuffle(builder, quad, lanes))
        return builder.extract_element(quad, ir.IntType(32)(0))

    return types.float32(a, types.intp, b, types.intp), code


@intrinsic
def add4(_: Any, a: Any, i: Any, b: Any, j: Any, factor: Any) -> Any:
    """`a[i:i+4] += b[j:j+4] * factor`"""

    def code(context: Any, builder: Any, _: Any, args: Any) -> None:
        target = _address(context, builder, a, *args[:2])
        factors = _shuffle(
            builder, builder.insert_element(_QUAD(None), args[4], ir.IntType(32)(0)), [0] * LANES
        )
        term = builder.fmul(builder.load(_address(context, builder, b, *args[2:4]), align=4), factors)
        builder.store(builder.fadd(builder.load(target, align=4), term), target, align=4)

    return types.void(a, types.intp, b, types.intp, types.float32), code
