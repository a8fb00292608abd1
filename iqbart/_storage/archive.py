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
from pathlib import Path
from typing import IO, Any

import numpy as np

from iqbart._common.memory import require_memory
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


def write(file: IO[bytes], meta: dict[str, Any], arrays: Arrays) -> None:
    """Write an archive to an open file."""
    members = {BODY: json.dumps(meta).encode()}
    for name, array in arrays.items():
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    header = json.dumps({"format": FORMAT, "version": VERSION, "sha256": _digest(members)}).encode()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in {HEADER: header, **members}.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def write_atomically(path: str | os.PathLike[str], meta: dict[str, Any], arrays: Arrays) -> None:
    """Write beside the target and rename, so that the path never holds half a file."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file, such as 'model.iqbart'.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it, or save elsewhere.")
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            write(file, meta, arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _member(archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> bytes:
    """Read a member a block at a time, which unpacks no more than it declares.

    zipfile keeps to that bound only for deflate, the one compression that `write` uses.
    """
    expect(item.compress_type == zipfile.ZIP_DEFLATED, f"{item.filename} is not compressed as save does it")
    with archive.open(item) as member:
        return b"".join(iter(lambda: member.read(BLOCK), b""))


def _array(data: bytes) -> Any:
    """Read a .npy file, after checking that it holds all that its header claims."""
    file = io.BytesIO(data)
    expect(np.lib.format.read_magic(file) == (1, 0), "an array's format is unknown")
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    size = math.prod(shape) * dtype.itemsize
    expect(dtype.kind in "biuf" and size == len(data) - file.tell(), "an array has the wrong type or size")
    return np.load(io.BytesIO(data), allow_pickle=False)


def read(file: IO[bytes]) -> tuple[Any, Arrays]:
    """Return the JSON document and the arrays, in the current format. A damaged file may raise anything."""
    with zipfile.ZipFile(file) as archive:
        items = archive.infolist()
        require_memory(2 * sum(item.file_size for item in items), "The model", "Load it elsewhere.")
        members = {item.filename: _member(archive, item) for item in items}
    header = json.loads(members.pop(HEADER))
    expect(header["format"] == FORMAT, "its format is unknown")
    require_known(header["version"])
    expect(header["sha256"] == _digest(members), "its contents do not match their checksum")
    meta = json.loads(members.pop(BODY))
    arrays = {name.removesuffix(".npy"): _array(data) for name, data in members.items()}
    return migrate(header["version"], meta, arrays)
