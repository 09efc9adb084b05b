"""The one file that handles raw pointers and Numba's internals; pyproject.toml bounds Numba's version for its sake.

It teaches Numba the records of `memory`, gives the kernels a few machine operations, and compiles a kernel with all
that it calls as one module. Ordinary jitted functions would each be optimised anew, with copies of all their callees,
which takes several times as long.
"""

import operator
from collections.abc import Callable
from enum import Enum
from functools import cache
from types import FunctionType
from typing import Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import (
    cgutils,
    compiler,
    compiler_machinery,
    imputils,
    ir as numba_ir,
    ir_utils,
    typed_passes,
    types,
    untyped_passes,
)
from numba.core.typing import templates

from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.records.memory import Bits, Shape, addresses_in, fields_of, shape_of

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

# Numba's annotations cover little of its interface for extensions.
_numba: Any = numba.extending
_types: Any = types
_compiler: Any = compiler
_machinery: Any = compiler_machinery
_templates: Any = templates
_INTEGER = ir.IntType(64)
_POINTER = _INTEGER.as_pointer()
_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean, Bits: types.uint64}


class Kernel:
    """A function that only other kernels can call. Its annotations give its one signature, and it cannot recurse."""

    def __init__(self, function: Callable[..., Any], inlining: str | None) -> None:
        self.function, self.inlining = function, inlining


def kernel(function: F) -> F:
    return cast(F, Kernel(function, None))


def apart(function: F) -> F:
    """A kernel that stays out of its callers: a long one that they seldom need."""
    return cast(F, Kernel(function, "noinline"))


def inlined(function: F) -> F:
    """A kernel on the path of nearly every event. Calls in jitted code are indirect, and cost as much as ten lines."""
    return cast(F, Kernel(function, "alwaysinline"))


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


def _check(context: Any, builder: Any, holds: Callable[[], Any], fault: str) -> None:
    if Has.BOUNDS_CHECKS in context.active_code_library.has:
        with builder.if_then(builder.not_(holds()), likely=False):
            context.call_conv.return_user_exc(builder, IndexError, (f"{fault}, in {builder.module.name}",))


def _field(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> tuple[Any, Shape, str]:
    _check(context, builder, lambda: builder.icmp_unsigned("!=", pointer, _POINTER(None)), f"{name} of no {struct}")
    offset, shape = fields_of(struct.record)[name]
    return _word(builder, pointer, offset), shape, f"{struct}.{name}"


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
class _Fields(_templates.AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        fields = fields_of(struct.record)
        return _type_of(fields[name][1]) if name in fields else None


@_numba.lower_getattr_generic(StructType)  # type: ignore[untyped-decorator]
def _get_field(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    return _load(context, builder, *_field(context, builder, struct, pointer, name))


@_numba.lower_setattr_generic(StructType)  # type: ignore[untyped-decorator]
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    struct, given = signature.args
    _store(context, builder, *_field(context, builder, struct, values[0], name), values[1], given)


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


def _indexed(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Shape, str]:
    row, index = signature.args[0], context.cast(builder, values[1], signature.args[1], types.int64)
    length = _length(context, builder, signature, values)
    _check(context, builder, lambda: builder.icmp_unsigned("<", index, length), f"an index outside a {row}")
    return _item(builder, values[0], row.item, index), row.item, str(_type_of(row.item))


@_operation(operator.getitem, lambda row, index: _type_of(row.item), RowType, types.Type)
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _load(context, builder, *_indexed(context, builder, signature, values))


@_operation(operator.setitem, lambda row, index, value: types.none, RowType, types.Type, types.Type)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    _store(context, builder, *_indexed(context, builder, signature, values), values[2], signature.args[2])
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


def bits_of(number: float) -> int:
    """The bits of a float. Those of numbers that are not negative are in the same order as the numbers."""
    return int(np.float64(number).view(np.int64))


def float_of(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


def rounded(number: float) -> float:
    return float(np.rint(number))


def floored(number: float) -> float:
    return float(np.floor(number))


def either(condition: bool, first: T, second: T) -> T:
    """A choice made without a jump, for conditions that the processor cannot predict."""
    return first if condition else second


@_operation(bits_of, lambda number: types.int64, types.Float)
@_operation(float_of, lambda bits: types.float64, types.Integer)
def _reinterpret(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


for _function, _name in ((rounded, "llvm.rint"), (floored, "llvm.floor")):

    @_operation(_function, lambda number: types.float64, types.Float)
    def _round(context: Any, builder: Any, signature: Any, values: Any, name: str = _name) -> Any:
        return builder.call(builder.module.declare_intrinsic(name, [ir.DoubleType()]), values)


@_operation(either, lambda condition, first, second: _types.unliteral(first), types.Boolean, types.Type, types.Type)
def _select(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    choice = builder.select(*values)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


@cache
def _signature(kernel: Kernel) -> Any:
    hints = get_type_hints(kernel.function, include_extras=True).values()
    *arguments, result = (types.none if hint is type(None) else _type_of(shape_of(hint)) for hint in hints)
    return result(*arguments)


@cache
def _kernel_type(kernel: Kernel) -> Any:
    @_numba.lower_builtin(kernel, _types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.call_internal(builder, context.active_code_library.compiled(kernel), signature, values)

    return _types.Function(_templates.make_concrete_template(kernel.function.__name__, kernel, [_signature(kernel)]))


_numba.typeof_impl.register(Kernel)(lambda kernel, _: _kernel_type(kernel))


@_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _Constants(_machinery.FunctionPass):  # type: ignore[misc]
    """Makes members of enums plain numbers, and those of `Has` true or false, so that dead branches can be cut."""

    _name = "queuecheck_constants"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        enums: dict[str, Any] = {}
        for block in state.func_ir.blocks.values():
            for step in block.find_insts(numba_ir.Assign):
                value, name = step.value, step.target.name
                if isinstance(value, numba_ir.Global) and isinstance(value.value, type(Enum)):
                    enums[name], constant = value.value, 0
                elif isinstance(value, numba_ir.Expr) and value.op == "getattr" and value.value.name in enums:
                    member = enums[value.value.name][value.attr]
                    constant = member in state.library.has if isinstance(member, Has) else int(member)
                else:
                    continue
                step.value = cast(Any, numba_ir).Const(constant, step.loc)
        state.func_ir._definitions = cast(Any, ir_utils).build_definitions(state.func_ir.blocks)
        return True


class _Pipeline(_compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        untyped, typed, passes = untyped_passes, typed_passes, _machinery.PassManager("kernel")
        for each in (
            *(untyped.TranslateByteCode, untyped.FixupArgs, untyped.IRProcessing, _Constants, untyped.DeadBranchPrune),
            *(typed.NopythonTypeInference, typed.IRLegalization, typed.NativeLowering),
        ):
            passes.add_pass(each, each.name())
        passes.finalize()
        return [passes]


class _Module:
    """Stands in for a library of Numba's, and gathers the kernels in one LLVM module without optimising them."""

    def __init__(self, context: Any, has: Has) -> None:
        self._context, self._library, self.has = context, context.active_code_library, has
        self.code = binding.parse_assembly(str(self._library.create_ir_module("kernels")))
        self.descriptors: dict[Kernel, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._library, name)

    def add_ir_module(self, module: Any) -> None:
        self.code.link_in(binding.parse_assembly(str(module)))

    def compiled(self, kernel: Kernel) -> Any:
        if kernel not in self.descriptors:
            flags, context, signature = _compiler.Flags(), self._context, _signature(kernel)
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.nrt, flags.error_model = False, "numpy"
            typing, arguments, result = context.typing_context, signature.args, signature.return_type
            done = _Pipeline(typing, context, self, arguments, result, flags, {}).compile_extra(kernel.function)
            if kernel.inlining:
                self.code.get_function(done.fndesc.mangled_name).add_function_attribute(kernel.inlining)
            self.descriptors[kernel] = done.fndesc
        return self.descriptors[kernel]


def _enter(address: int) -> None:
    _root(address)  # type: ignore[name-defined]  # noqa: F821


def dispatcher(root: Callable[[Any], None], has: Has, name: str) -> Any:
    """A jitted function that calls the kernel `root` on the record at an address, without the interpreter's lock.

    Numba files its machine code under the `name`.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        module, first = _Module(context, has), cast(Kernel, root)
        descriptor = module.compiled(first)
        for other in module.descriptors.values():
            if other is not descriptor:
                module.code.get_function(other.mangled_name).linkage = "internal"
        # Two variants in one process must not share a symbol.
        symbol = module.code.get_function(descriptor.mangled_name)
        symbol.name = descriptor.mangled_name = f"queuecheck_{name}"
        context.active_code_library.add_llvm_module(module.code)
        return context.call_internal(builder, descriptor, _signature(first), [builder.inttoptr(values[0], _POINTER)])

    call = _numba.intrinsic(lambda context, address: (types.none(types.int64), generate))
    function = FunctionType(_enter.__code__, {"__name__": __name__, "_root": call}, name)
    function.__qualname__ = name
    return cast(Any, numba).njit(nogil=True, _nrt=False, no_cfunc_wrapper=True)(function)
