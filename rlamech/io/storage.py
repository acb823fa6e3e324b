"""Stored files: written whole or not at all, versioned, and read without running code."""

import errno
import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from rlamech.core.errors import InputError, RunError
from rlamech.core.limits import MAX_ARRAY_CELLS, require_within

_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """Open a binary file that replaces `path` only if the block ends without an error."""
    draft = path.parent / f".{path.name}.{uuid.uuid4().hex}.part"
    with _writing(path):
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def require_writable(path: Path) -> None:
    """Fail now, and not after the work is done, if `path` cannot be written."""
    probe = path.parent / f".{uuid.uuid4().hex}.probe"
    with _writing(path):
        probe.touch()
        probe.unlink()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Make the folder, and word any failure. A full or failing disk is no fault of the input."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        kind = RunError if error.errno in _DISK_FAULTS else InputError
        raise kind(f"cannot write {path}: {error.strerror or error}") from None


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode())


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=1, allow_nan=False) + "\n")


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_file(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_json(path: Path, what: str, newest: int) -> dict[str, Any]:
    """Read a JSON object whose format is at most `newest`. `what` names it in errors."""
    with _reading(path, what):
        content = json.loads(path.read_bytes())
    _check_format(content.get("format") if isinstance(content, dict) else None, path, what, newest)
    return content


def read_arrays(path: Path, what: str, newest: int) -> dict[str, np.ndarray]:
    """Read the arrays of a .npz file whose format is at most `newest`."""
    with _reading(path, what), zipfile.ZipFile(path) as archive:
        arrays = {
            name.removesuffix(".npy"): _read_member(archive, name, path)
            for name in archive.namelist()
        }
    version = arrays.get("format")
    number = version.item() if version is not None and version.size == 1 else None
    _check_format(number, path, what, newest)
    return arrays


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RecursionError) as error:
        raise InputError(f"{path} is truncated, or is not a {what}: {error}") from None


def read_npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and dtype of a .npy file, without reading its numbers."""
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape, dtype


def _read_member(archive: zipfile.ZipFile, name: str, path: Path) -> np.ndarray:
    with archive.open(name) as member:
        shape, dtype = read_npy_header(member)
    cells = math.prod(shape) * max(1, dtype.itemsize // 8)
    require_within(cells, MAX_ARRAY_CELLS, f"numbers in {name} of {path}")
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def _check_format(version: object, path: Path, what: str, newest: int) -> None:
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path} is not a {what}: it has no format version")
    if version > newest:
        raise InputError(
            f"{path} has {what} format {version}, and this rlamech reads up to {newest}. "
            "Upgrade rlamech."
        )
