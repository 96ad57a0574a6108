"""The envelope of a model file: a version, JSON, arrays and a checksum. See docs/format.md."""

import hashlib
import json
import math
import os
import struct
import zlib
from typing import Any

import numpy as np

from ..._utils import MAX_MODEL_GIB, Array
from ..atomic import replacing

MAGIC = b"\x89WKDE\r\n\x1a"
VERSION = 2
MAX_HEADER_BYTES = 1 << 29

# Magic, version, bytes of JSON, bytes in the whole file.
_PREFIX = struct.Struct("<8sIQQ")
_DIGEST_BYTES = 32
_DTYPES = ("|u1", "<i8", "<f8")
_LEVEL = 4
_TRIED_BYTES = 1 << 20
_PIECE_BYTES = 1 << 14
# What DEFLATE can reach at the most.
_GREATEST_RATIO = 1032


def write(path: str | os.PathLike[str], content: Any, arrays: list[Array]) -> None:
    if (total := sum(array.nbytes for array in arrays)) > MAX_MODEL_GIB << 30:
        raise ValueError(f"The model takes {total >> 30} GiB, and the limit is {MAX_MODEL_GIB}.")
    parts = [_stored(array) for array in arrays]
    layout = [
        {"dtype": array.dtype.str, "shape": array.shape}
        | ({"deflated": len(part)} if len(part) < array.nbytes else {})
        for array, part in zip(arrays, parts, strict=True)
    ]
    header = json.dumps({"content": content, "arrays": layout}, allow_nan=False).encode()
    if len(header) > MAX_HEADER_BYTES:
        raise ValueError(f"The model's names and terms take over {MAX_HEADER_BYTES:,} bytes.")
    size = _PREFIX.size + len(header) + sum(map(len, parts)) + _DIGEST_BYTES
    digest = hashlib.sha256()
    with replacing(path) as file:
        for part in _PREFIX.pack(MAGIC, VERSION, len(header), size), header, *parts:
            digest.update(part)
            file.write(part)
        file.write(digest.digest())


def _stored(array: Array) -> bytes | memoryview:
    """Deflated, unless a trial on the first bytes shows that this would gain little."""
    raw = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    trial = raw[:_TRIED_BYTES]
    if len(zlib.compress(trial, _LEVEL)) > 0.8 * len(trial):
        return raw
    return deflated if len(deflated := zlib.compress(raw, _LEVEL)) < len(raw) else raw


def is_model_file(path: str) -> bool:
    """A pipe is not, since looking would use it up."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def read(path: str | os.PathLike[str]) -> tuple[Any, list[Array]]:
    """Raises a ValueError whose message goes on from the file's name."""
    with open(path, "rb") as file:
        prefix = file.read(_PREFIX.size)
        if not prefix or not prefix.startswith(MAGIC[: len(prefix)]):
            raise ValueError("is not a walshkde model.")
        if len(prefix) < _PREFIX.size:
            raise ValueError("is truncated.")
        _, version, header_bytes, size = _PREFIX.unpack(prefix)
        if version > VERSION:
            raise ValueError(
                f"has format version {version}, and this release reads {VERSION}. Upgrade walshkde."
            )
        if size > MAX_MODEL_GIB << 30:
            raise ValueError(f"is damaged, or over the limit of {MAX_MODEL_GIB} GiB.")
        if (actual := os.fstat(file.fileno()).st_size) != size:
            fault = "truncated" if actual < size else "damaged"
            raise ValueError(f"is {fault}: it has {actual:,} bytes instead of {size:,}.")
        if header_bytes > MAX_HEADER_BYTES:
            raise ValueError("is damaged: its header is too large.")
        rest = memoryview(file.read())
    body, digest = rest[:-_DIGEST_BYTES], hashlib.sha256(prefix)
    digest.update(body)
    if digest.digest() != rest[-_DIGEST_BYTES:]:
        raise ValueError("is damaged: its checksum does not match.")
    try:
        header = json.loads(bytes(body[:header_bytes]))
        return header["content"], _arrays(header["arrays"], body[header_bytes:])
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError, zlib.error) as error:
        raise ValueError(f"is damaged: {error!r}") from error


def _arrays(layout: list[dict[str, Any]], data: memoryview) -> list[Array]:
    for entry in layout:
        counts = [*entry["shape"], entry.get("deflated", 0)]
        if entry["dtype"] not in _DTYPES or not all(type(n) is int and n >= 0 for n in counts):
            raise ValueError("an array has a type or shape that the format lacks")
    sizes = [math.prod(entry["shape"]) * np.dtype(entry["dtype"]).itemsize for entry in layout]
    if sum(sizes) > MAX_MODEL_GIB << 30:
        raise ValueError(f"the arrays are over the limit of {MAX_MODEL_GIB} GiB")
    arrays, offset = [], 0
    for entry, size in zip(layout, sizes, strict=True):
        stored = data[offset : (offset := offset + entry.get("deflated", size))]
        flat = _inflated(stored, size) if "deflated" in entry else np.array(stored, np.uint8)
        arrays.append(flat.view(entry["dtype"]).reshape(entry["shape"]))
    if offset != len(data):
        raise ValueError("the arrays do not fill the file")
    return arrays


def _inflated(stored: memoryview, size: int) -> Array:
    """Never more than the size stated, whatever the stream holds."""
    if size > _GREATEST_RATIO * len(stored):
        raise ValueError("an array is larger than its stream can be")
    out, stream, filled = np.empty(size, np.uint8), zlib.decompressobj(), 0
    for start in range(0, len(stored), _PIECE_BYTES):
        piece = stream.decompress(stored[start : start + _PIECE_BYTES])
        if filled + len(piece) > size:
            break
        out[filled : (filled := filled + len(piece))] = np.frombuffer(piece, np.uint8)
    else:
        if filled == size and stream.eof and not stream.unused_data:
            return out
    raise ValueError("an array's stream has another size than its shape")
