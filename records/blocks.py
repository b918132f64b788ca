"""Rows of numbers in self-contained blocks, so that damage to one costs no other.

A block is the mark, its row count and a CRC-32 of its rows (little-endian uint32 each), and then
the rows as little-endian float64.
"""

import struct
import zlib
from collections.abc import Sequence

import numpy as np

from triaxctl.quantities.drainage import Array

MARK = b"TRIAXROW"
MOST_ROWS = 64
_HEAD = struct.Struct("<8sII")


def encode(rows: Sequence[Sequence[float]]) -> bytes:
    blocks = []
    for first in range(0, len(rows), MOST_ROWS):
        some = rows[first : first + MOST_ROWS]
        body = np.array(some, dtype="<f8").tobytes()
        blocks += [_HEAD.pack(MARK, len(some), zlib.crc32(body)), body]
    return b"".join(blocks)


def decode(content: bytes, columns: int) -> tuple[Array, int]:
    """Every sound row, and the number of bytes that belong to none."""
    view, bodies, sound = memoryview(content), [], 0
    at = content.find(MARK)
    while 0 <= at <= len(content) - _HEAD.size:
        _, rows, checksum = _HEAD.unpack_from(content, at)
        size = min(rows, MOST_ROWS) * columns * 8
        body = view[at + _HEAD.size : at + _HEAD.size + size]
        if 0 < rows <= MOST_ROWS and len(body) == size and zlib.crc32(body) == checksum:
            bodies.append(body)
            sound += _HEAD.size + size
            at += _HEAD.size + size - 1
        at = content.find(MARK, at + 1)
    table = np.frombuffer(b"".join(bodies), dtype="<f8").reshape(-1, columns)
    return table, len(content) - sound
