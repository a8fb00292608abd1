"""A model file's container: a zip archive of one JSON document and plain NumPy arrays."""

from __future__ import annotations

import hashlib
import io
import json
import os
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ._memory import require_memory
from ._packing import Arrays, expect

FORMAT = "iqbart"
VERSION = 1
HEADER, BODY = "format.json", "model.json"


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


class NewerFormatError(ValueError):
    """The file comes from a later release."""


def read(file: IO[bytes]) -> tuple[Any, Arrays]:
    """Return the JSON document and the arrays. A damaged file may raise anything."""
    with zipfile.ZipFile(file) as archive:
        require_memory(
            2 * sum(item.file_size for item in archive.infolist()), "The model", "Load it elsewhere."
        )
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members.pop(HEADER))
    expect(header["format"] == FORMAT and header["version"] >= 1, "its format is unknown")
    if header["version"] > VERSION:
        raise NewerFormatError(
            f"The model file has format version {header['version']}, newer than the {VERSION} that this "
            "release reads. Upgrade iqbart."
        )
    expect(header["sha256"] == _digest(members), "its contents do not match their checksum")
    meta = json.loads(members.pop(BODY))
    return meta, {
        name.removesuffix(".npy"): np.load(io.BytesIO(data), allow_pickle=False)
        for name, data in members.items()
    }
