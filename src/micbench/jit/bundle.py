"""Many arrays that reach a compiled loop as one pointer.

numba passes a named tuple field by field, some 200 numbers in every call for a market's orders. That
doubles the time to compile, and costs more than many a short loop.
"""

import struct
from dataclasses import fields
from functools import cache, cached_property
from typing import Any

import numpy as np
from numba import extending, types
from numba.core.typing.templates import AttributeTemplate
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import from_dtype

_Layout = tuple[tuple[str, np.dtype[Any], int], ...]
"""Each field's name, its kind of number and its dimensions, of which a single number has none."""


class Bundle:
    """The base of a frozen dataclass of arrays and numbers, whose fields compiled code reads by name.

    The arrays are lent for the time of a call, so compiled code must not return one.
    """

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        return {
            field.name: np.asarray(getattr(self, field.name), order="C")
            for field in fields(self)  # type: ignore[arg-type]
        }

    @cached_property
    def _numba_type_(self) -> "_BundleType":
        layout = tuple((name, array.dtype, array.ndim) for name, array in self._arrays.items())
        return _type_of(type(self).__name__, layout)

    @cached_property
    def _table(self) -> bytes:
        """For each field: the address of its data, its shape and its strides."""
        words = [
            word
            for array in self._arrays.values()
            for word in (array.ctypes.data, *array.shape, *array.strides)
        ]
        return struct.pack(f"{len(words)}n", *words)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has other addresses, so it must make its own table."""
        return {name: getattr(self, name) for name in self._arrays}


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, layout: _Layout) -> None:
        self.layout = layout
        self.members: dict[str, tuple[int, Any]] = {}
        place = 0
        for field, dtype, dimensions in layout:
            number = from_dtype(dtype)
            self.members[field] = place, types.Array(number, dimensions, "C") if dimensions else number
            place += 1 + 2 * dimensions
        super().__init__(name)

    @property
    def key(self) -> tuple[str, _Layout]:
        return self.name, self.layout


_type_of = cache(_BundleType)
extending.register_model(_BundleType)(extending.models.OpaqueModel)


@extending.infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, bundle: _BundleType, name: str) -> Any:
        return bundle.members[name][1] if name in bundle.members else None


@extending.unbox(_BundleType)  # type: ignore[untyped-decorator]
def _unbox(bundle: _BundleType, value: Any, call: Any) -> Any:
    table = call.pyapi.object_getattr_string(value, "_table")
    address = call.pyapi.bytes_as_string(table)
    call.pyapi.decref(table)  # the bundle keeps it
    return extending.NativeValue(address)


@extending.lower_getattr_generic(_BundleType)  # type: ignore[untyped-decorator]
def _read_member(context: Any, builder: Any, bundle: _BundleType, table: Any, name: str) -> Any:
    place, member = bundle.members[name]
    words = builder.bitcast(table, context.get_value_type(types.intp).as_pointer())

    def word(offset: int) -> Any:
        loaded = builder.load(builder.gep(words, [context.get_constant(types.intp, place + offset)]))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # it may leave a loop
        return loaded

    is_array = isinstance(member, types.Array)
    number = context.get_data_type(member.dtype if is_array else member)
    data = builder.inttoptr(word(0), number.as_pointer())
    if not is_array:
        return context.unpack_value(builder, member, data)
    array, sizes = context.make_array(member)(context, builder), [word(1 + i) for i in range(2 * member.ndim)]
    shape, strides = sizes[: member.ndim], sizes[member.ndim :]
    populate_array(array, data, shape, strides, context.get_abi_sizeof(number), meminfo=None)
    return array._getvalue()
