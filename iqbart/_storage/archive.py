"""A model file's container: a zip archive of one JSON document and plain NumPy arrays."""

from __future__ import annotations

import hashlib
import io
import json
import math
import os
import secrets
import shutil
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from iqbart._common.memory import require_memory
from iqbart._storage import limits
from iqbart._storage.migrations import VERSION, migrate, require_known
from iqbart._storage.pandas_codec import Arrays, expect

FORMAT = "iqbart"
HEADER, BODY = "format.json", "model.json"
BLOCK = 2**20  # bytes unpacked at a time


def _digest(members: dict[str, bytes]) -> str:
    digest = hashlib.sha256()
    for name, content in sorted(members.items()):
        digest.update(f"{name} {len(content)}\n".encode())
        digest.update(content)
    return digest.hexdigest()


def write(file: IO[bytes], meta: dict[str, Any], arrays: Arrays, compress_json: bool = True) -> None:
    """Write an archive to an open file."""
    members = {BODY: json.dumps(meta).encode()}
    for name, array in arrays.items():
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    header = json.dumps({"format": FORMAT, "version": VERSION, "sha256": _digest(members)}).encode()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in {HEADER: header, **members}.items():
            level = 1 if compress_json or name != BODY else 0
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=level)


def _may_compress(meta: dict[str, Any], shapes: limits.Shapes) -> bool:
    """Say whether the JSON would pass the limits once compressed. Uncompressed, it always does."""
    packed = len(zlib.compress(body := json.dumps(meta).encode(), 1)) // 2  # with a margin
    try:
        limits.check_values(body, packed, shapes)
        limits.check_formula(meta, packed, shapes)
    except ValueError:
        return False
    return True


def write_atomically(path: str | os.PathLike[str], meta: dict[str, Any], arrays: Arrays) -> None:
    """Write beside the target and rename, so that the path never holds half a file."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file, such as 'model.iqbart'.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it, or save elsewhere.")
    shapes = {name: array.shape for name, array in arrays.items()}
    try:
        limits.check_shapes(shapes)
        limits.check_lengths(meta, shapes)
    except ValueError as error:
        raise ValueError(f"A file of this fit could not be loaded again, as {error}. Use pickle.") from None
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            write(file, meta, arrays, _may_compress(meta, shapes))
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _open(archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> IO[bytes]:
    # zipfile keeps to a member's declared size only for deflate, the one compression that `write` uses.
    expect(item.compress_type == zipfile.ZIP_DEFLATED, f"{item.filename} is not compressed as save does it")
    return archive.open(item)


def _member(archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> bytes:
    """Read a member a block at a time, which unpacks no more than it declares."""
    with _open(archive, item) as member:
        return b"".join(iter(lambda: member.read(BLOCK), b""))


def _shape(archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> tuple[int, ...]:
    """Read the header of a .npy member, and check that the member holds all that it claims."""
    with _open(archive, item) as member:
        expect(np.lib.format.read_magic(member) == (1, 0), "an array's format is unknown")
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        is_whole = math.prod(shape) * dtype.itemsize == item.file_size - member.tell()
    expect(dtype.kind in "biuf" and is_whole, "an array has the wrong type or size")
    return shape


def read(file: IO[bytes]) -> tuple[Any, Arrays]:
    """Return the JSON document and the arrays, in the current format. A damaged file may raise anything."""
    length = file.seek(0, os.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        items = {item.filename: item for item in archive.infolist()}
        expect(sum(item.compress_size for item in items.values()) <= length, "its members overlap")
        expect(items[HEADER].file_size <= limits.MAX_HEADER_BYTES, "its header is too long")
        header = json.loads(_member(archive, items.pop(HEADER)))
        expect(header["format"] == FORMAT, "its format is unknown")
        require_known(header["version"])

        names = {name.removesuffix(".npy"): name for name in items if name != BODY}
        expect(all(name.endswith(".npy") for name in items if name != BODY), "a member is unknown")
        shapes = {key: _shape(archive, items[name]) for key, name in names.items()}
        limits.check_shapes(shapes)
        unpacked = sum(item.file_size for item in items.values())
        require_memory(2 * unpacked, "The model", "Load it on a computer with more memory.")

        body, packed = _member(archive, items[BODY]), items[BODY].compress_size
        limits.check_values(body, packed, shapes)
        meta = json.loads(body.decode())
        limits.check_lengths(meta, shapes)
        limits.check_formula(meta, packed, shapes)
        members = {name: _member(archive, items[name]) for name in names.values()}
    expect(header["sha256"] == _digest(members | {BODY: body}), "its contents do not match their checksum")
    arrays = {key: np.load(io.BytesIO(members.pop(name)), allow_pickle=False) for key, name in names.items()}
    return migrate(header["version"], meta, arrays)
