"""A numba number type that holds one value for each of several contracts, in vector registers.

A banded sweep is a serial chain, so the vector units can only be filled with several contracts at once.
With this type a kernel is written as for one contract, and every operation in it is an LLVM vector
instruction. The functions here also take plain floats, so the same source serves a single contract.
Their Python bodies run only with ``NUMBA_DISABLE_JIT=1``, where the lanes are a short NumPy array.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import make_array, populate_array

from ...util.arrays import Array
from . import WIDTH

# These types exist only inside numba, so mypy cannot check them.
Lanes: TypeAlias = Any
"""A vector of `WIDTH` doubles, or one float where a kernel solves a single problem."""
LaneArray: TypeAlias = Any
"""An array whose elements are `Lanes`."""

_REALS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


class _Vector(types.Type):
    def __init__(self, name: str, layout: ir.VectorType) -> None:
        super().__init__(name)
        self.layout = layout


LANES = _Vector("lanes", _REALS)
MASK = _Vector("mask", _FLAGS)
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.layout))


def _broadcast(context: Any, builder: ir.IRBuilder, value: Any, kind: Any) -> Any:
    """Return a vector as it is, and a number copied into every lane."""
    if isinstance(kind, _Vector):
        return value
    first = builder.insert_element(
        _REALS(None), context.cast(builder, value, kind, types.float64), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, _REALS(None), ir.VectorType(ir.IntType(32), WIDTH)(None))


def _call(builder: ir.IRBuilder, name: str, *values: Any) -> Any:
    signature = ir.FunctionType(_REALS, [_REALS] * len(values))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64"), values
    )


def _define(function: Any, arity: int, result: Any, emit: Callable[..., Any], on_floats: Any = None) -> None:
    """Register with numba a function of vectors, whose LLVM code `emit` writes and whose type is `result`.

    If `on_floats` is given, the function also takes plain floats, and then returns that type.
    """

    def result_type(*kinds: Any) -> Any:
        if any(isinstance(kind, _Vector) for kind in kinds):
            return result
        return on_floats

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        if isinstance(signature.return_type, _Vector):
            values = [
                _broadcast(context, builder, *pair) for pair in zip(values, signature.args, strict=True)
            ]
        return emit(builder, *values)

    # numba reads the number of arguments from the typer's signature.
    typers = lambda a: result_type(a), lambda a, b: result_type(a, b), lambda a, b, c: result_type(a, b, c)
    type_callable(function)(lambda context: typers[arity - 1])
    for kinds in itertools.product((_Vector, types.Number, types.Boolean), repeat=arity):
        if on_floats is not None or _Vector in kinds:
            lower_builtin(function, *kinds)(generate)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), 2, LANES, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), 2, MASK, _comparison(_sign))
_define(operator.and_, 2, MASK, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, 2, MASK, lambda builder, a, b: builder.or_(a, b))
_define(operator.neg, 1, LANES, lambda builder, a: builder.fneg(a))
_define(abs, 1, LANES, lambda builder, a: _call(builder, "fabs", a))


def where(mask: Lanes, chosen: Lanes, otherwise: Lanes) -> Lanes:
    """Select lane by lane."""
    if isinstance(mask, np.ndarray):
        return np.where(mask, chosen, otherwise)
    return chosen if mask else otherwise


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Return the larger value in each lane, and b where either is NaN."""
    return where(a > b, a, b)


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the smaller value in each lane, and b where either is NaN."""
    return where(a < b, a, b)


def any_lane(mask: Lanes) -> bool:
    """Tell whether a condition holds in some lane."""
    return bool(mask.any()) if isinstance(mask, np.ndarray) else mask


def sqrt(x: Lanes) -> Lanes:
    """Return the square root in each lane."""
    return np.sqrt(x)


def nearest_whole(x: Lanes) -> Lanes:
    """Round each lane."""
    return np.rint(x)


def power_of_two(exponent: Lanes) -> Lanes:
    """Return 2ᵏ in each lane, for whole k from −1022 to 1023."""
    return np.exp2(exponent)


def binary_exponent(x: Lanes) -> Lanes:
    """Return the whole k with 2ᵏ ≤ x < 2ᵏ⁺¹ in each lane, for positive x."""
    return np.frexp(x)[1] - 1.0


def _minimum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _binary_exponent(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    biased = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS([52] * WIDTH))
    return builder.fsub(builder.sitofp(biased, _REALS), _REALS([1023.0] * WIDTH))


def _maximum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _any_lane(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    bits = ir.IntType(getattr(mask.type, "count", 1))
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def _power_of_two(builder: ir.IRBuilder, exponent: ir.Value) -> ir.Value:
    # Adding 2⁵² leaves the biased exponent in the low bits, from where it is shifted into place.
    biased = builder.fadd(exponent, _REALS([2.0**52 + 1023] * WIDTH))
    return builder.bitcast(builder.shl(builder.bitcast(biased, _INTEGERS), _INTEGERS([52] * WIDTH)), _REALS)


_define(where, 3, LANES, lambda builder, *parts: builder.select(*parts), on_floats=types.float64)
_define(maximum, 2, LANES, _maximum, on_floats=types.float64)
_define(minimum, 2, LANES, _minimum, on_floats=types.float64)
_define(binary_exponent, 1, LANES, _binary_exponent)
_define(any_lane, 1, types.boolean, _any_lane, on_floats=types.boolean)
_define(sqrt, 1, LANES, lambda builder, x: _call(builder, "sqrt", x))
_define(nearest_whole, 1, LANES, lambda builder, x: _call(builder, "rint", x))
_define(power_of_two, 1, LANES, _power_of_two)


@intrinsic
def _compiled_lanes(typing: Any, array: Any) -> Any:
    if not (isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64):
        return None
    result = types.Array(LANES, array.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        source, view = make_array(array)(context, builder, arguments[0]), make_array(result)(context, builder)
        populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=context.get_constant(types.intp, 8 * WIDTH),
            meminfo=source.meminfo,
        )
        context.nrt.incref(builder, array, arguments[0])
        return view._getvalue()

    return result(array), generate


class _InterpretedLanes:
    """An array of lanes in Python. Reading an element copies it, as loading a register does."""

    def __init__(self, array: Array) -> None:
        self._array = array
        self.shape = array.shape[:-1]

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, index: int | tuple[int, ...]) -> "Array | _InterpretedLanes":
        part = self._array[index]
        return part.copy() if part.ndim == 1 else _InterpretedLanes(part)

    def __setitem__(self, index: int | tuple[int, ...], lanes: Array) -> None:
        self._array[index] = lanes


as_lanes: Callable[[Array], LaneArray] = _InterpretedLanes if config.DISABLE_JIT else _compiled_lanes
"""View a contiguous float array, whose last axis has length `WIDTH`, as an array of lanes."""
