"""The envelope of a model file: a version, JSON, raw arrays and a checksum. See docs/format.md."""

import hashlib
import itertools
import json
import math
import os
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._utils import MAX_MODEL_GIB, Array
from ..atomic import replacing

MAGIC = b"\x89WKDE\r\n\x1a"
VERSION = 1
MAX_HEADER_BYTES = 1 << 29

# Magic, version, bytes of JSON, bytes in the whole file.
_PREFIX = struct.Struct("<8sIQQ")
_DIGEST_BYTES = 32
_DTYPES = ("|u1", "<i8", "<f8")


def write(path: str | os.PathLike[str], content: Any, arrays: list[Array]) -> None:
    layout = [{"dtype": array.dtype.str, "shape": array.shape} for array in arrays]
    header = json.dumps({"content": content, "arrays": layout}, allow_nan=False).encode()
    if len(header) > MAX_HEADER_BYTES:
        raise ValueError(f"The model's names and terms take over {MAX_HEADER_BYTES:,} bytes.")
    size = _PREFIX.size + len(header) + sum(array.nbytes for array in arrays) + _DIGEST_BYTES
    if size > MAX_MODEL_GIB << 30:
        raise ValueError(f"The model takes {size >> 30} GiB, and the limit is {MAX_MODEL_GIB}.")
    digest = hashlib.sha256()
    with replacing(path) as file:
        parts: Iterator[Any] = (
            np.ascontiguousarray(array).reshape(-1).view(np.uint8).data for array in arrays
        )
        for part in itertools.chain(
            [_PREFIX.pack(MAGIC, VERSION, len(header), size), header], parts
        ):
            digest.update(part)
            file.write(part)
        file.write(digest.digest())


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
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise ValueError(f"is damaged: {error!r}") from error


def _arrays(layout: list[dict[str, Any]], data: memoryview) -> list[Array]:
    arrays, offset = [], 0
    for entry in layout:
        shape = entry["shape"]
        if entry["dtype"] not in _DTYPES or not all(type(n) is int and n >= 0 for n in shape):
            raise ValueError("an array has a type or shape that the format lacks")
        array = np.frombuffer(data, entry["dtype"], math.prod(shape), offset).reshape(shape)
        arrays.append(array.copy())
        offset += array.nbytes
    if offset != len(data):
        raise ValueError("the arrays do not fill the file")
    return arrays
