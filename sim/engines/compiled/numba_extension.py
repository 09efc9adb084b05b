"""Teach Numba the records of `memory`, and give the kernels their decorators and a few machine operations."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import extending, njit
from numba.core import cgutils, imputils, types
from numba.core.typing.templates import AttributeTemplate

from queuecheck.sim.engines.compiled.records.memory import Bits, Shape, Struct, addresses_in, fields_of

F = TypeVar("F", bound=Callable[..., Any])
S = TypeVar("S", bound=Struct)

# Numba's annotations cover little of its interface for extensions.
_numba: Any = extending
_types: Any = types
_njit: Any = njit
_Template: Any = AttributeTemplate
_INTEGER = ir.IntType(64)
_POINTER = _INTEGER.as_pointer()
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean, Bits: types.uint64}

# Kernels allocate nothing and raise nothing, and only the entry point is called from Python.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """A function that only other kernels can call."""
    return cast(F, _njit(no_cpython_wrapper=True, forceinline=False, **OPTIONS)(function))


def inlined(function: F) -> F:
    """A kernel on the path of nearly every event, which is copied into its callers."""
    return cast(F, _njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function))


class StructType(_types.Type):  # type: ignore[misc]
    def __init__(self, record: type) -> None:
        self.record = record
        super().__init__(record.__name__)


class RowType(_types.IterableType):  # type: ignore[misc]
    def __init__(self, item: Shape) -> None:
        self.item = item
        super().__init__(f"Row[{item.form} {_type_of(item)}]")

    @property
    def iterator_type(self) -> "RowIteratorType":
        return RowIteratorType(self.item)


class RowIteratorType(_types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, item: Shape) -> None:
        self.item = item
        super().__init__(f"Iterator[{item.form} {_type_of(item)}]", _type_of(item))


def _type_of(shape: Shape) -> Any:
    if shape.form == "number":
        return _NUMBERS[shape.of]
    return RowType(shape.of) if shape.form == "row" else StructType(shape.of)


@_numba.register_model(StructType)
@_numba.register_model(RowType)
@_numba.register_model(RowIteratorType)
class _Pointer(_numba.models.PrimitiveModel):  # type: ignore[misc]
    """All three point at words: the fields; the address and the length; the next item and the end."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _POINTER)


def _word(builder: Any, pointer: Any, offset: int) -> Any:
    return builder.gep(pointer, [_INTEGER(offset)], inbounds=True)


def _tagged(builder: Any, access: Any, name: str) -> Any:
    """Tell the optimiser that words with different names never overlap, so that it can keep them in registers."""
    add = builder.module.add_metadata
    kind = add([name, add(["records"]), _INTEGER(0)])
    access.set_metadata("tbaa", add([kind, kind, _INTEGER(0)]))
    return access


def _load(context: Any, builder: Any, word: Any, shape: Shape, name: str) -> Any:
    if shape.form in ("own", "row"):
        return word
    if shape.of is bool:
        return builder.icmp_unsigned("!=", _tagged(builder, builder.load(word), name), _INTEGER(0))
    pointer = builder.bitcast(word, context.get_value_type(_type_of(shape)).as_pointer())
    return _tagged(builder, builder.load(pointer), name)


def _store(context: Any, builder: Any, word: Any, shape: Shape, name: str, value: Any, given: Any) -> None:
    if shape.form in ("own", "row"):
        raise TypeError(f"{name} cannot be assigned")
    value = context.cast(builder, value, given, _type_of(shape))
    if shape.of is bool:
        value = builder.zext(value, _INTEGER)
    _tagged(builder, builder.store(value, builder.bitcast(word, value.type.as_pointer())), name)


@_numba.infer_getattr
class _Fields(_Template):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        fields = fields_of(struct.record)
        return _type_of(fields[name][1]) if name in fields else None


@_numba.lower_getattr_generic(StructType)  # type: ignore[untyped-decorator]
def _get_field(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    offset, shape = fields_of(struct.record)[name]
    return _load(context, builder, _word(builder, pointer, offset), shape, f"{struct}.{name}")


@_numba.lower_setattr_generic(StructType)  # type: ignore[untyped-decorator]
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    struct, given = signature.args
    offset, shape = fields_of(struct.record)[name]
    _store(context, builder, _word(builder, values[0], offset), shape, f"{struct}.{name}", values[1], given)


def _operation(function: Any, result: Callable[..., Any], *kinds: Any) -> Callable[[F], F]:
    """Define `function` on arguments of these kinds; `result` gives its type from theirs."""

    def typer(*given: Any) -> Any:
        matches = len(given) == len(kinds) and all(map(isinstance, given, kinds))
        return result(*given) if matches else None

    # Numba reads the arguments off the typer's signature.
    by_count = (lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
    _numba.type_callable(function)(lambda context: by_count[len(kinds) - 1])
    return cast(Callable[[F], F], _numba.lower_builtin(function, *kinds))


@_operation(bool, lambda struct: types.boolean, StructType)
def _is_linked(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.icmp_unsigned("!=", values[0], _POINTER(None))


@_operation(operator.not_, lambda struct: types.boolean, StructType)
def _is_unlinked(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.icmp_unsigned("==", values[0], _POINTER(None))


@_numba.lower_builtin(operator.is_, StructType, StructType)  # type: ignore[untyped-decorator]
def _is_same(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.icmp_unsigned("==", *values)


@_operation(len, lambda row: types.int64, RowType)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _tagged(builder, builder.load(_word(builder, values[0], 1)), "row length")


def _item(builder: Any, row: Any, item: Shape, index: Any) -> Any:
    start = _tagged(builder, builder.load(builder.bitcast(row, _POINTER.as_pointer())), "row address")
    return builder.gep(start, [builder.mul(index, _INTEGER(len(addresses_in(item))))])


@_operation(operator.getitem, lambda row, index: _type_of(row.item), RowType, types.Type)
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row, index = signature.args
    word = _item(builder, values[0], row.item, context.cast(builder, values[1], index, types.int64))
    return _load(context, builder, word, row.item, str(_type_of(row.item)))


@_operation(operator.setitem, lambda row, index, value: types.none, RowType, types.Type, types.Type)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    row, index, given = signature.args
    word = _item(builder, values[0], row.item, context.cast(builder, values[1], index, types.int64))
    _store(context, builder, word, row.item, str(_type_of(row.item)), values[2], given)
    return context.get_dummy_value()


@_numba.lower_builtin("getiter", RowType)  # type: ignore[untyped-decorator]
def _start_loop(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bounds = cast(Any, cgutils).alloca_once(builder, _POINTER, size=2)
    for offset, index in enumerate((_INTEGER(0), _length(context, builder, signature, values))):
        builder.store(_item(builder, values[0], signature.args[0].item, index), _word(builder, bounds, offset))
    return builder.bitcast(bounds, _POINTER)


@_numba.lower_builtin("iternext", RowIteratorType)  # type: ignore[untyped-decorator]
@cast(Any, imputils).iternext_impl(imputils.RefType.UNTRACKED)  # type: ignore[untyped-decorator]
def _next_item(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    item, bounds = signature.args[0].item, builder.bitcast(values[0], _POINTER.as_pointer())
    word = builder.load(bounds)
    more = builder.icmp_unsigned("!=", word, builder.load(_word(builder, bounds, 1)))
    result.set_valid(more)
    with builder.if_then(more):
        result.yield_(_load(context, builder, word, item, str(_type_of(item))))
        builder.store(_word(builder, word, len(addresses_in(item))), bounds)


def bits_of(time: float) -> int:
    """The bits of a float. Those of times, which are never negative, are in the same order as the times."""
    return int(np.float64(time).view(np.int64))


def time_of(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


def either(condition: bool, first: int, second: int) -> int:
    """A choice made without a jump, for conditions that the processor cannot predict."""
    return first if condition else second


@_operation(bits_of, lambda time: types.int64, types.Float)
@_operation(time_of, lambda bits: types.float64, types.Integer)
def _reinterpret(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@_operation(either, lambda condition, first, second: types.int64, types.Boolean, types.Integer, types.Integer)
def _select(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    choice = builder.select(*values)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


def record_at(record: type[S]) -> Callable[[int], S]:
    """A function for kernels that takes an address to be that of such a record."""

    def convert(context: Any, address: Any) -> Any:
        return StructType(record)(types.int64), lambda _, builder, __, values: builder.inttoptr(values[0], _POINTER)

    return cast(Callable[[int], S], _numba.intrinsic(convert))
