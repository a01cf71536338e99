"""Reading files within the size limit, and writing them whole or not at all."""

import io
import os
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from semgym._internal.limits import LIMITS, check_limit
from semgym.errors import InputError

PathLike = str | os.PathLike[str]
LEDGER_ID = 0x53454D47  # "SEMG", a ledger's SQLite application id
_SQLITE_MAGIC = b"SQLite format 3"
_APPLICATION_ID = slice(68, 72)  # where an SQLite file's header holds it


def read_bytes(path: PathLike) -> bytes:
    """A file's contents, unless it is over the size limit."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            check_limit("bytes in a file", size, str(path))
            data = file.read() if size else file.read(LIMITS["bytes in a file"] + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}.") from None
    check_limit("bytes in a file", len(data), str(path))
    return data


def check_archive(data: bytes, path: PathLike) -> None:
    """Refuse a zip archive that would unpack past the limit."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_limit("bytes in a file", sum(member.file_size for member in archive.infolist()), f"{path}, unpacked")


def check_writable(path: PathLike) -> None:
    """Check that ``path`` can be written, so that a long job fails before it starts and not after."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: is a folder. Name a file.")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} doesn't exist.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: the folder {target.parent} isn't writable.")


def check_replaceable(path: PathLike) -> None:
    """Check that ``path`` can be written from scratch. A ledger is never overwritten."""
    check_writable(path)
    if _is_ledger(path):
        raise InputError(f"{path}: is a ledger, which is never overwritten. Choose another name.")


def _is_ledger(path: PathLike) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with open(path, "rb") as file:
        header = file.read(_APPLICATION_ID.stop)
    return header.startswith(_SQLITE_MAGIC) and int.from_bytes(header[_APPLICATION_ID]) == LEDGER_ID


def write_atomically(path: PathLike, content: bytes | str) -> None:
    """Write to a temporary file and then rename it, so that a failure leaves the old file intact. Text is UTF-8."""
    check_replaceable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: isn't an ordinary file, so it can't be replaced.")

    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: can't be written: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)


def write_arrays(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Write a compressed .npz file."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    write_atomically(path, buffer.getvalue())


def read_arrays(path: PathLike) -> dict[str, np.ndarray]:
    """The arrays of an .npz file. Nothing is unpickled."""
    data = read_bytes(path)
    try:
        check_archive(data, path)
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return {name: np.asarray(archive[name]) for name in archive.files}
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each have several ways to say "damaged"
        raise InputError(f"{path}: isn't a whole archive of plain arrays ({error}).") from None
