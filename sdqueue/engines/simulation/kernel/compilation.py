"""How the kernel is compiled. Nothing here is about queues, and the rest can be read without it.

Numba passes a tuple of arrays by copying seven numbers for each array, and counts references to
each. With twenty tables, that costs more than the simulation. So `by_reference` turns the tuple
into one pointer, to a list of the tables' addresses. Compiled code reads `sim.customers[i]` through
it just as Python would, except that an index must not be negative and is not checked.
"""

import hashlib
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    models,
    register_jitable,
    register_model,
    type_callable,
)

Function = TypeVar("Function", bound=Callable[..., Any])
Tables = TypeVar("Tables")


def part(function: Function) -> Function:
    """Mark a function of the kernel. It is compiled into its callers, and makes no arrays."""
    compile_it = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    return cast(Function, compile_it(function))


def step(function: Function) -> Function:
    """Mark a function that has few callers and many callees. Its code is copied into the caller.

    Numba compiles a `part` together with all that it calls, and then again within each caller. So
    a few large ones near the top would take most of the time.
    """
    return cast(Function, njit(inline="always")(function))


def source_digest() -> str:
    """A fingerprint of all the kernel's files. Numba's cache itself watches only one of them."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def by_reference(tables: Tables) -> Tables:
    """A named tuple of records and contiguous arrays, valid until the calling function returns."""
    return tables


class _Reference(types.Type):
    """Numba's type for the result of `by_reference`."""

    def __init__(self, tables: Any) -> None:
        self.tables = tables
        super().__init__(f"Reference({tables.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.tables


class _Table(types.Type):
    """Numba's type for the address of an array's first item."""

    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"Table({item})")


register_model(_Reference)(models.OpaqueModel)
register_model(_Table)(models.OpaqueModel)


@type_callable(by_reference)
def _type_by_reference(context: Any) -> Any:
    return lambda tables: _Reference(tables)


@templates.infer_getattr
class _TypeMember(templates.AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        member = reference.tables[reference.tables.fields.index(name)]
        return _Table(member.dtype) if isinstance(member, types.Array) else member


@templates.infer_global(operator.getitem)
class _TypeGetItem(templates.AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        table, _ = args
        if not isinstance(table, _Table):
            return None
        return templates.signature(table.item, table, types.intp)


@templates.infer_global(operator.setitem)
class _TypeSetItem(templates.AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        table, _, _ = args
        if not isinstance(table, _Table):
            return None
        return templates.signature(types.none, table, types.intp, table.item)


@lower_builtin(by_reference, types.BaseNamedTuple)
def _list_addresses(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (members,) = signature.args
    addresses = cgutils.alloca_once(builder, cgutils.voidptr_t, size=len(members))
    for position, member in enumerate(members):
        value = builder.extract_value(args[0], position)
        if isinstance(member, types.Array):
            value = context.make_array(member)(context, builder, value).data
        place = builder.gep(addresses, [cgutils.intp_t(position)])
        builder.store(builder.bitcast(value, cgutils.voidptr_t), place)
    return builder.bitcast(addresses, cgutils.voidptr_t)


@lower_getattr_generic(_Reference)
def _get_member(context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    position = reference.tables.fields.index(name)
    addresses = builder.bitcast(value, ir.PointerType(cgutils.voidptr_t))
    address = builder.load(builder.gep(addresses, [cgutils.intp_t(position)]))
    member = reference.tables[position]
    if isinstance(member, types.Array):
        return address
    return builder.bitcast(address, context.get_value_type(member))


def _item_address(context: Any, builder: Any, table: _Table, first: Any, index: Any) -> Any:
    items = builder.bitcast(first, ir.PointerType(context.get_data_type(table.item)))
    return builder.gep(items, [index])


@lower_builtin(operator.getitem, _Table, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    table = signature.args[0]
    address = _item_address(context, builder, table, *args)
    # Numba handles a record by its address, so that assigning to a field changes the table.
    return address if isinstance(table.item, types.Record) else builder.load(address)


@lower_builtin(operator.setitem, _Table, types.Integer, types.Number)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first, index, value = args
    builder.store(value, _item_address(context, builder, signature.args[0], first, index))
    return context.get_dummy_value()
