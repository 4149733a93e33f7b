"""Thrift's compact protocol, as far as Parquet uses it in the headers of its pages.

Arrow does not show them, and only they say whether a slab's values can be used where they lie.
"""

from io import BytesIO
from typing import Any

STOP, TRUE, FALSE, I16, I32, I64, BINARY, STRUCT = 0, 1, 2, 4, 5, 6, 8, 12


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
        return kind == TRUE
    if kind == BINARY:
        return stream.read(_read_size(stream))
    if kind == STRUCT:
        return read_struct(stream)
    raise ValueError(f"A page's header has no Thrift value of kind {kind}.")


def read_struct(stream: BytesIO) -> dict[int, Any]:
    """Read one struct as its values by their ids, and leave the stream just after it."""
    fields, number = {}, 0
    while (head := stream.read(1)[0]) != STOP:
        step, kind = divmod(head, 16)
        number = number + step if step else _read(stream, I16)
        fields[number] = _read(stream, kind)
    return fields
