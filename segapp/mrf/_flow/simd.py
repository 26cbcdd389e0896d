"""Sixteen float32 lanes as one numba value, with + − × ÷ and abs.

LLVM's own vectoriser needs long loops and checks at run time that arrays don't overlap, which
costs more than the work on a small tile. These lanes become whatever vectors the CPU has.
Plain numbers are spread over all lanes. numba's cache does not see a change to this file: delete
`__pycache__` after one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Lanes = float  # What the values look like to a type checker.

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _lanes:
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_VECTOR(ir.Undefined), number, _INT(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))
        vectors.append(value)
    return vectors


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, *call: emit(builder, *_vectors(context, builder, *call))


def _call(builder: Any, name: str, returns: Any, *values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(returns, [value.type for value in values])
    function = get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, values, **options)


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
    lowering = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b))
    for kinds in ((_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)):
        lower_builtin(function, *kinds)(lowering)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)

type_callable(abs)(lambda _: lambda a: _lanes if a == _lanes else None)
lower_builtin(abs, _lanes)(_lowering(lambda builder, a: _call(builder, "fabs", _VECTOR, a)))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """The lanes from flat index `at` of a contiguous float32 array. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_lanes(array, types.intp), emit) if array.dtype == types.float32 else None


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return (types.void(array, types.intp, _lanes), emit) if array.dtype == types.float32 else None


@intrinsic
def spread(_: Any, number: Any) -> Any:
    return _lanes(number), _lowering(lambda builder, a: a)


def _select(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@intrinsic
def if_above(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a > b, and `otherwise` in the rest."""
    return _lanes(a, b, then, otherwise), _lowering(_select)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _lowering(lambda builder, a, b: _select(builder, a, b, a, b))


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _lowering(lambda builder, a, b: _select(builder, b, a, a, b))


@intrinsic
def bits_above(_: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i says that a > b in lane i."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(a, b), _lowering(emit)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, a: Any) -> Any:
        zero = ir.FloatType()(0)
        return _call(builder, "vector.reduce.fadd", zero.type, zero, a, fastmath=("reassoc",))

    return types.float32(lanes), _lowering(emit)


def _shuffling(order: list[int]) -> Callable[..., Any]:
    mask = ir.VectorType(_INT, LANES)(order)
    return _lowering(lambda builder, a, b: builder.shuffle_vector(a, b, mask))


@intrinsic
def evens(_: Any, a: Any, b: Any) -> Any:
    """Every other lane of `a` and then of `b`."""
    return _lanes(a, b), _shuffling(list(range(0, 2 * LANES, 2)))


@intrinsic
def zipped(_: Any, a: Any, b: Any) -> Any:
    """The first half of the lanes of `a` and of `b`, in turns."""
    return _lanes(a, b), _shuffling([at // 2 + at % 2 * LANES for at in range(LANES)])


@intrinsic
def opaque(_: Any, index: Any) -> Any:
    """The same index, of which LLVM knows nothing.

    Otherwise it works out ahead a pointer for each of the hundred places that a tile's work reads,
    keeps them on the stack, and steps them all for every tile, even one that is skipped.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        return builder.asm(kind, "", "=r,0", values, side_effect=True)

    return types.intp(types.intp), emit
