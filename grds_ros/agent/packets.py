"""A broadcast as bytes, holding only the fields that a neighbour may still lack.

A packet names a *base*: a sequence number that all neighbours have acknowledged. It holds every
field that has changed since, so it completes any broadcast from the base on, however many packets
were lost in between. With a base of 0 it holds all fields. The layout, little-endian, is:

- `_HEADER`, with the numbers that move on every tick and ride along on whatever is sent;
- each field whose bit is set, in the order of `Broadcast`. One that has a row for each measured
  peer begins with a bit for each row that it holds, or with 0 if it is whole;
- for each of `peers`, the low 16 bits of the last sequence number that was heard from it.
"""

import struct
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from grds_ros.agent.messages import Broadcast, Compact
from grds_ros.errors import Refused
from grds_ros.geometry.checks import Floats
from grds_ros.geometry.spaces import MAX_DIMENSION
from grds_ros.graph.ids import MAX_NEIGHBOURS

VERSION = 3
"""Raise it with any change to the layout or to `Broadcast`."""

_HEADER = struct.Struct("<B?IQHQIHf")
"""Version, wants a reply, low bits of boot, sequence, sequence − base (0: whole), the fields' bits,
heartbeat, anchor_hops, frame_age."""

MAX_AGE = 2**16 - 1
_INDEX = {name: index for index, name in enumerate(Broadcast._fields)}
RIDERS = tuple(_INDEX[name] for name in ("sequence", "heartbeat", "anchor_hops", "frame_age"))
FIELDS = tuple(index for index in _INDEX.values() if index not in RIDERS)
BY_ROW = tuple(_INDEX[name] for name in ("values", "information", "previous_values"))
_ALL = sum(1 << index for index in FIELDS)
_DOUBLE = struct.Struct("<d")
_WIDTHS = [np.dtype(f"<f{size}") for size in (2, 4, 8)]


class Packet(NamedTuple):
    """A packet that has been read."""

    broadcast: Broadcast
    wants_reply: bool
    acknowledged: Sequence[int]
    """The low 16 bits, for each of the broadcast's peers."""


def pack(packet: Packet, fields: Mapping[int, int] | None, base: int, dim: int) -> bytes:
    """Return a packet with some fields, or with all. Matrices are dim by dim.

    `fields` maps an index to the bits of the rows to send, or to 0 for all of the field.
    """
    message = packet.broadcast
    chosen = FIELDS if fields is None else sorted(fields)
    header = _HEADER.pack(
        VERSION,
        packet.wants_reply,
        message.boot & 0xFFFFFFFF,
        message.sequence,
        0 if fields is None else message.sequence - base,
        sum(1 << index for index in chosen),
        message.heartbeat,
        message.anchor_hops,
        message.frame_age,
    )
    body = []
    for index in chosen:
        value: Any = message[index]
        if index in BY_ROW:
            rows = fields[index] if fields else 0
            body.append(_pack_count(rows))
            if rows:
                value = [x for row in _slices(rows, value, message.measured) for x in value[row]]
        body.append(_CODECS[index][0](value, dim))
    return (
        header + b"".join(body) + struct.pack(f"<{len(packet.acknowledged)}H", *packet.acknowledged)
    )


def is_from(data: bytes, boot: int) -> bool:
    """Return whether a packet was sent by the node of this boot number."""
    return data[2:6] == struct.pack("<I", boot & 0xFFFFFFFF)


def unpack(data: bytes, held: Broadcast | None) -> Packet | None:
    """Complete the sender's last broadcast, or return None if that is older than the base.

    Raise Refused for bytes that are no packet. The numbers are still to be checked.
    """
    if data and data[0] != VERSION:
        raise Refused("other release", "it runs another release of grds_ros")
    try:
        _, wants_reply, _, sequence, age, bits, *riding = _HEADER.unpack_from(data)
        if not age and bits == _ALL:
            values: list[Any] = [None] * len(Broadcast._fields)
        elif held and is_from(data, held.boot) and held.sequence >= sequence - age:
            values = list(held)
        else:
            return None
        for index, value in zip(RIDERS, (sequence, *riding), strict=True):
            values[index] = value
        at = _HEADER.size
        for index in _fields_of(bits):
            rows, at = _read_count(data, at, MAX_NEIGHBOURS) if index in BY_ROW else (0, at)
            value, at = _CODECS[index][1](data, at)
            values[index] = _patched(values[index], rows, value, held) if rows else value
        acknowledged = struct.unpack(f"<{(len(data) - at) // 2}H", data[at:])
    except (struct.error, IndexError, ValueError, OverflowError):
        raise Refused("wrong length", "its packet is damaged") from None
    return Packet(Broadcast._make(values), wants_reply, acknowledged)


def _slices(rows: int, numbers: Floats, count: int) -> list[slice]:
    """Return where the rows of some bits are, among `count` rows of equal width."""
    width = len(numbers) // count
    return [slice(k * width, (k + 1) * width) for k in range(count) if rows >> k & 1]


def _patched(old: Floats | None, rows: int, new: Floats, held: Broadcast | None) -> list[float]:
    if not old or not held or not 0 < held.measured <= MAX_NEIGHBOURS:
        raise ValueError
    numbers, at = list(old), 0
    for row in _slices(rows, old, held.measured):
        width = row.stop - row.start
        numbers[row], at = new[at : at + width], at + width
    if at != len(new):
        raise ValueError
    return numbers


@lru_cache(maxsize=1024)
def _fields_of(bits: int) -> list[int]:
    return [index for index in FIELDS if bits >> index & 1]


def _pack_count(number: int, _dim: int = 0) -> bytes:
    """LEB128: seven bits a byte, the lowest first."""
    out = bytearray()
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    out.append(number)
    return bytes(out)


def _read_count(data: bytes, at: int, bits: int = 64) -> tuple[int, int]:
    number = 0
    for shift in range(0, bits, 7):
        number, at = number | (data[at] & 127) << shift, at + 1
        if data[at - 1] < 128:
            return number, at
    raise ValueError


def _pack_text(text: str, _dim: int = 0) -> bytes:
    encoded = text.encode()
    return _pack_count(len(encoded)) + encoded


def _read_text(data: bytes, at: int) -> tuple[str, int]:
    length, at = _read_count(data, at)
    if at + length > len(data):
        raise ValueError
    return data[at : at + length].decode(), at + length


def _pack_texts(texts: Sequence[str], _dim: int) -> bytes:
    return _pack_count(len(texts)) + b"".join(map(_pack_text, texts))


def _read_texts(data: bytes, at: int) -> tuple[list[str], int]:
    (count, at), texts = _read_count(data, at), []
    for _ in range(count):
        text, at = _read_text(data, at)
        texts.append(text)
    return texts, at


def _pack_numbers(numbers: Floats, _dim: int = 0) -> bytes:
    return _pack_count(len(numbers)) + struct.pack(f"<{len(numbers)}d", *numbers)


def _read_numbers(data: bytes, at: int) -> tuple[list[float], int]:
    count, at = _read_count(data, at)
    return list(struct.unpack_from(f"<{count}d", data, at)), at + 8 * count


def _pack_compact(numbers: Floats, _dim: int) -> bytes:
    """After the length in bytes and the count, two bits a number tell its width: none for a zero,
    or 2, 4 or 8 bytes. Then come the numbers of each width in turn.
    """
    if not numbers:
        return b"\0"
    exact = np.array(numbers, dtype=float)
    with np.errstate(over="ignore"):
        forms = [exact.astype(kind) for kind in _WIDTHS]
    widths = (exact != 0).astype(np.uint8) + (forms[0] != exact) + (forms[1] != exact)
    bits = np.packbits(np.concatenate([widths >> 1, widths & 1]))
    parts = (form[widths == k + 1].tobytes() for k, form in enumerate(forms))
    data = b"".join([_pack_count(len(exact)), bits.tobytes(), *parts])
    return _pack_count(len(data)) + data


def _read_compact(data: bytes, at: int) -> tuple[Floats, int]:
    length, at = _read_count(data, at)
    return _expanded(data[at : at + length]) if length else (), at + length


@lru_cache(maxsize=256)  # In a replay, or a process of many nodes, each packet has many readers.
def _expanded(data: bytes) -> Floats:
    count, at = _read_count(data, 0)
    bits = np.unpackbits(np.frombuffer(data, np.uint8, -(-count // 4), at))
    widths, numbers = 2 * bits[:count] + bits[count : 2 * count], np.zeros(count)
    at += len(bits) // 8
    with np.errstate(invalid="ignore"):
        for k, kind in enumerate(_WIDTHS):
            (places,) = (widths == k + 1).nonzero()
            numbers[places] = np.frombuffer(data, kind, len(places), at)
            at += len(places) * kind.itemsize
    return tuple(numbers.tolist())


def _pack_matrices(numbers: Floats, dim: int) -> bytes:
    """Symmetric ones travel as their upper triangles. Both ends must hold the very same bits, so
    any others go whole, as matrices of side 1.
    """
    upper, mirrored = _triangles(dim, len(numbers) // dim**2)
    kept = [numbers[index] for index in upper]
    if [kept[index] for index in mirrored] != list(numbers):
        dim, kept = 1, list(numbers)
    return bytes([dim]) + _pack_numbers(kept)


def _read_matrices(data: bytes, at: int) -> tuple[list[float], int]:
    dim, (kept, at) = data[at], _read_numbers(data, at + 1)
    if dim == 1:
        return kept, at
    if not 1 < dim <= MAX_DIMENSION:
        raise ValueError
    _, mirrored = _triangles(dim, len(kept) // (dim * (dim + 1) // 2))
    return [kept[index] for index in mirrored], at


@lru_cache(maxsize=64)
def _triangles(dim: int, count: int) -> tuple[list[int], list[int]]:
    """Return where the upper triangles are in some flat matrices, and each entry is in those."""
    places = np.arange(count * dim * dim).reshape(count, dim, dim)
    upper, mirrored = np.unique(np.minimum(places, places.swapaxes(1, 2)), return_inverse=True)
    return upper.tolist(), mirrored.ravel().tolist()


_Codec = tuple[Callable[[Any, int], bytes], Callable[[bytes, int], tuple[Any, int]]]
_BY_TYPE: dict[Any, _Codec] = {
    bool: (_pack_count, lambda data, at: (bool(data[at]), at + 1)),
    int: (_pack_count, _read_count),
    float: (
        lambda x, _: _DOUBLE.pack(x),
        lambda data, at: (_DOUBLE.unpack_from(data, at)[0], at + 8),
    ),
    str: (_pack_text, _read_text),
    Sequence[str]: (_pack_texts, _read_texts),
    Floats: (_pack_numbers, _read_numbers),
    Compact: (_pack_compact, _read_compact),
}
_BY_NAME: dict[str, _Codec] = {
    "covariance": (_pack_matrices, _read_matrices),
    "information": (_pack_matrices, _read_matrices),
}
_CODECS = [_BY_NAME.get(name) or _BY_TYPE[kind] for name, kind in Broadcast.__annotations__.items()]
