"""Linked records in one block of memory, which Python and the kernels read and write alike.

A record is a subclass of `Struct` with annotated fields. `int`, `float`, `bool` and `Bits` take one 64-bit word. The
name of a record is a link to one, false while it points nowhere. `Own[X]` holds the record itself, and `Row[X]` is an
array of any of these. Links are addresses, so a kernel reaches a record without index arithmetic or reference counts;
when the block grows or is unpickled, all of them are shifted together.
"""

import inspect
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Annotated, Any, Generic, NamedTuple, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Own = Annotated[T, "held in place"]
Bits = np.uint64

WORD = 8
_LINE = 8  # words in a line of the processor's cache
_MOST_SPARE = 2**20  # words. A large block grows by its jobs, which come in ever larger lots anyway
NOWHERE = -(2**62)  # far enough out that reading a field there is an IndexError


class Shape(NamedTuple):
    """How a field, or an item of a row, lies in memory."""

    form: str
    """One of "number", "link", "own" and "row"."""
    of: Any
    """The type of the number, the class of the record, or the shape of the row's items."""


def shape_of(annotation: Any) -> Shape:
    if get_origin(annotation) is Annotated:
        return Shape("own", get_args(annotation)[0])
    if get_origin(annotation) is Row:
        return Shape("row", shape_of(get_args(annotation)[0]))
    return Shape("link" if issubclass(annotation, Struct) else "number", annotation)


@cache
def fields_of(record: type) -> dict[str, tuple[int, Shape]]:
    """Each field's offset in words, and its shape."""
    fields, offset = {}, 0
    for name, annotation in get_type_hints(record, include_extras=True).items():
        shape = shape_of(annotation)
        fields[name] = offset, shape
        offset += len(addresses_in(shape))
    return fields


@cache
def addresses_in(shape: Shape) -> tuple[bool, ...]:
    """For each word of a shape, whether it holds an address. A row is its address and its length."""
    if shape.form == "own":
        words = tuple(word for _, field in fields_of(shape.of).values() for word in addresses_in(field))
        # Large records start on a cache line, so that the fields which they list first are fetched together.
        return words + (False,) * (-len(words) % _LINE if len(words) > 2 * _LINE else 0)
    return (True, False) if shape.form == "row" else (shape.form == "link",)


class Memory:
    """The block. New words are zero: 0, 0.0, False, a link to nothing or an empty row."""

    def __init__(self) -> None:
        self.used = 0
        self._move(np.zeros(0, np.int64), np.zeros(0, np.bool_), base=0, room=1024)

    def _move(self, words: NDArray[np.int64], is_address: NDArray[np.bool_], base: int, room: int) -> None:
        block = np.zeros(room + _LINE, np.int64)
        self.words = block[-block.ctypes.data // WORD % _LINE :][:room]
        self.base: int = self.words.ctypes.data
        self.is_address = np.zeros(room, np.bool_)
        self.words[: self.used], self.is_address[: self.used] = words, is_address
        np.add(words, self.base - base, out=self.words[: self.used], where=is_address & (words != 0))
        self._views: dict[type, NDArray[Any]] = {
            int: self.words,
            bool: self.words,
            float: self.words.view(np.float64),
            Bits: self.words.view(Bits),
        }

    def __getstate__(self) -> tuple[NDArray[np.int64], NDArray[np.bool_], int]:
        return self.words[: self.used], self.is_address[: self.used], self.base

    def __setstate__(self, state: tuple[NDArray[np.int64], NDArray[np.bool_], int]) -> None:
        self.used = len(state[0])
        self._move(*state, room=self.used)

    def copy(self) -> "Memory":
        twin = Memory.__new__(Memory)
        twin.__setstate__(self.__getstate__())
        return twin

    def new(self, record: type[T], count: int | None = None) -> T:
        """A handle to one new record, or to so many."""
        shape = Shape("own", record)
        start, stride = self.allocate(shape, 1 if count is None else count), len(addresses_in(shape))
        handle: T = self.read(start if count is None else start + stride * np.arange(count), shape)
        return handle

    def allocate(self, shape: Shape, count: int) -> int:
        """The index of the first of the new words."""
        pattern = addresses_in(shape)
        size = len(pattern) * count
        start = self.used + (-self.used % _LINE if size >= _LINE else 0)
        if start + size > len(self.words):
            self._move(*self.__getstate__(), room=start + size + min(self.used, _MOST_SPARE))
        self.used = start + size
        if any(pattern):
            self.is_address[start : self.used].reshape(count, len(pattern))[:] = pattern
        return start

    def follow(self, at: int) -> int:
        """The index of the word whose address is held at `at`."""
        address: int = self.words.item(at)
        return (address - self.base) // WORD if address else NOWHERE

    def point(self, at: Any, target: Any) -> None:
        self.words[at] = (self.base + WORD * target * (target >= 0)) * (target >= 0)

    def read(self, at: Any, shape: Shape) -> Any:
        if shape.form == "number" and isinstance(at, np.ndarray):
            return self._views[shape.of][at].astype(shape.of)
        if shape.form == "number":
            return shape.of(self._views[shape.of].item(at))
        if shape.form == "row":
            return Row(self, at, shape.of)
        return shape.of(self, self.follow(at) if shape.form == "link" else at)

    def write(self, at: Any, shape: Shape, value: Any) -> None:
        if shape.form == "number":
            self._views[shape.of][at] = value
        elif shape.form == "link" and isinstance(value, shape.of):
            self.point(at, value.at)
        else:
            raise TypeError(f"{value!r} cannot be stored as {shape}")


class _Field:
    def __init__(self, record: type, name: str) -> None:
        self._record, self._name = record, name

    @cached_property
    def _place(self) -> tuple[int, Shape]:
        """Found late, because a record's annotations name records that come after it."""
        return fields_of(self._record)[self._name]

    def __get__(self, struct: "Struct", _: type) -> Any:
        offset, shape = self._place
        return struct.memory.read(struct.at + offset, shape)

    def __set__(self, struct: "Struct", value: Any) -> None:
        offset, shape = self._place
        struct.memory.write(struct.at + offset, shape, value)


class Struct:
    """In Python, a handle to a record. It stays good when the block moves.

    With an array for `at` it stands for many records, whose numbers it reads as arrays, and whose fields it sets
    together, to one value or to an array.
    """

    def __init_subclass__(cls) -> None:
        for name in inspect.get_annotations(cls):
            setattr(cls, name, _Field(cls, name))

    def __init__(self, memory: Memory, at: Any) -> None:
        self.memory, self.at = memory, at

    def __bool__(self) -> bool:
        return bool(self.at != NOWHERE)


class Row(Generic[T]):
    """In Python, a handle to an array. Kernels can index it, loop over it and take its length."""

    def __init__(self, memory: Memory, at: int, item: Shape) -> None:
        self._memory, self._at, self._item = memory, at, item
        self._stride = len(addresses_in(item))

    def __len__(self) -> int:
        return int(self._memory.words.item(self._at + 1))

    def _place(self, index: int) -> int:
        if not 0 <= index < len(self):
            raise IndexError(index)
        return self._memory.follow(self._at) + index * self._stride

    def __getitem__(self, index: int) -> T:
        item: T = self._memory.read(self._place(index), self._item)
        return item

    def __setitem__(self, index: int, value: T) -> None:
        self._memory.write(self._place(index), self._item, value)

    def __iter__(self) -> Iterator[T]:
        start = self._memory.follow(self._at)
        return (self._memory.read(start + index * self._stride, self._item) for index in range(len(self)))

    def _cover(self, start: int, count: int) -> None:
        self._memory.point(self._at, start)
        self._memory.words[self._at + 1] = count

    def allocate(self, count: int) -> "Row[T]":
        """Become `count` new items."""
        self._cover(self._memory.allocate(self._item, count), count)
        return self

    def _places(self) -> NDArray[np.int64]:
        return self._memory.follow(self._at) + self._stride * np.arange(len(self))

    def each(self, which: Any = slice(None)) -> T:
        """One handle to all of these records, or to those that an index selects."""
        records: T = self._item.of(self._memory, self._places()[which])
        return records

    def fill(self, values: Sequence[T] | NDArray[Any]) -> None:
        """Become a copy of these numbers, or links to these records, where a handle may stand for many."""
        items: Any = values
        if self._item.form == "link":
            items = self._item.of(self._memory, np.hstack([np.empty(0, int), *(item.at for item in items)]))
        self.allocate(len(items.at if self._item.form == "link" else items))
        self._memory.write(self._places(), self._item, items)

    def share(self, other: "Row[T]", start: int = 0, count: int | None = None) -> None:
        """Become another row, or a stretch of it."""
        self._cover(other._memory.follow(other._at) + start * self._stride, len(other) if count is None else count)

    def attach(self, array: NDArray[Any]) -> None:
        """Become a contiguous array outside the block, which the caller keeps alive while kernels run."""
        self._memory.is_address[self._at] = False
        self._memory.words[self._at] = array.ctypes.data
        self._memory.words[self._at + 1] = array.nbytes // (WORD * self._stride)
