"""Thrift's compact protocol, in which Parquet writes the headers of its pages.

Arrow does not show them, and only they say whether a slab's values can be used where they lie.
"""

from io import BytesIO
from typing import Any, NamedTuple

STOP, TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(13)
# Four bits hold a list's length or the step between two fields' ids, if it is no more than this.
NIBBLE = 15


class Field(NamedTuple):
    """A list's value is a `Field` too: the kind of its elements, and the elements."""

    kind: int
    value: Any


Struct = dict[int, Field]


def _read_size(stream: BytesIO) -> int:
    size = shift = 0
    while (byte := stream.read(1)[0]) & 0x80:
        size |= (byte & 0x7F) << shift
        shift += 7
    return size | byte << shift


def _read(stream: BytesIO, kind: int) -> Any:
    if kind in (I16, I32, I64):
        zigzag = _read_size(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind in (TRUE, FALSE):
        return None  # the kind is the value
    if kind in (BYTE, DOUBLE):
        return stream.read(1 if kind == BYTE else 8)
    if kind == BINARY:
        return stream.read(_read_size(stream))
    if kind == LIST:
        count, inner = divmod(stream.read(1)[0], 16)
        count = _read_size(stream) if count == NIBBLE else count
        return Field(inner, [_read(stream, inner) for _ in range(count)])
    if kind == STRUCT:
        return read_struct(stream)
    raise ValueError(f"Parquet has no Thrift value of kind {kind}.")


def read_struct(stream: BytesIO) -> Struct:
    """Read one struct as its fields by their ids, and leave the stream just after it."""
    fields, number = {}, 0
    while (head := stream.read(1)[0]) != STOP:
        step, kind = divmod(head, 16)
        number = number + step if step else _read(stream, I16)
        fields[number] = Field(kind, _read(stream, kind))
    return fields
