"""The one matrix product behind every kernel, with a tile of its results held in registers:

    out[a] (+)= Σ_u Σ_c left[u, c, a] · weight[u] right[u, c]

`out` and `right` are cells, and a weight is a real number for each lane. `left` is real or complex
and shared by the lanes, or else a cell too, in which case `right` is conjugated. Arguments are
addresses and strides in bytes; along a, `left` and `out` are contiguous.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kbecli.dynamics.kernels.cells import CELL, VECTOR, WIDE, ZERO, Vectors
from kbecli.dynamics.kernels.compiling import helper

# Two registers for each row, and four or more left over for the operands.
TALLEST = 13 if WIDE else 6
_AHEAD = 3072  # bytes
_INT = ir.IntType(64)


def _write_tile(builder: Any, left_size: int, height: int, operands: list[Any]) -> None:
    out, keep, left, left_u, left_c, right, right_u, right_c, weight, weight_u, count_u, count_c = operands
    vectors = Vectors(builder)
    totals = [[cgutils.alloca_once(builder, VECTOR) for _ in range(2)] for _ in range(height)]
    targets = [builder.add(out, _INT(row * CELL)) for row in range(height)]

    def assign(total: list[Any], pair: tuple[Any, Any]) -> None:
        for value, place in zip(pair, total, strict=True):
            builder.store(value, place)

    def moved(address: Any, index: Any, stride: Any) -> Any:
        return builder.add(address, builder.mul(index, stride))

    for total in totals:
        assign(total, (ZERO, ZERO))
    with builder.if_then(builder.icmp_signed("!=", keep, _INT(0))):
        for total, target in zip(totals, targets, strict=True):
            assign(total, vectors.load(target))
    with cgutils.for_range(builder, count_u) as u:
        scale = None if left_size == 8 else vectors.vector(moved(weight, u.index, weight_u))
        left_row, right_row = moved(left, u.index, left_u), moved(right, u.index, right_u)
        with cgutils.for_range(builder, count_c) as c:
            factors = moved(left_row, c.index, left_c)
            address = moved(right_row, c.index, right_c)
            cell = vectors.load(address)
            if left_size == 16:  # the square of past times streams in from main memory
                vectors.prefetch(address, _AHEAD)
            if scale is not None:
                signed = builder.fneg(scale) if left_size == CELL else scale
                cell = builder.fmul(cell[0], scale), builder.fmul(cell[1], signed)
            for row, total in enumerate(totals):
                old, at = (builder.load(total[0]), builder.load(total[1])), row * left_size
                if left_size == 8:
                    assign(total, vectors.add_scaled(old, vectors.broadcast(factors, at), cell))
                elif left_size == 16:
                    factor = vectors.broadcast(factors, at), vectors.broadcast(factors, at + 8)
                    assign(total, vectors.add_product(old, factor, cell))
                else:
                    assign(total, vectors.add_product(old, vectors.load(factors, at), cell))
    for total, target in zip(totals, targets, strict=True):
        vectors.store(target, (builder.load(total[0]), builder.load(total[1])))


def _product(left_size: int) -> Any:
    @intrinsic
    def tile(_: Any, height: Any, operands: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            unpacked, done = cgutils.unpack_tuple(builder, values[1]), builder.append_basic_block()
            choice = builder.switch(values[0], done)
            for rows in range(1, TALLEST + 1):
                case = builder.append_basic_block()
                choice.add_case(_INT(rows), case)
                builder.position_at_end(case)
                _write_tile(builder, left_size, rows, unpacked)
                builder.branch(done)
            builder.position_at_end(done)
            return context.get_dummy_value()

        return types.void(types.int64, types.UniTuple(types.int64, 12)), generate

    @helper
    def product(out: Any, left: Any, right: Any, weight: Any, counts: Any) -> None:
        """out = (address, add to it?); left, right = (address, stride u, stride c); counts = (a, u, c)."""
        rows = counts[0]
        tiles = (rows + TALLEST - 1) // TALLEST
        for index in range(tiles):
            top = index * rows // tiles
            own = (out[0] + top * CELL, out[1], left[0] + top * left_size, left[1], left[2])
            tile((index + 1) * rows // tiles - top, own + right + weight + (counts[1], counts[2]))

    return product


real_product = _product(8)
complex_product = _product(16)
lanewise_product = _product(CELL)
