"""Opening a table file. Its kind is told from its first bytes, never from its name."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, cast

import pyarrow as pa

from rlamech.core import limits
from rlamech.core.errors import InputError
from rlamech.core.limits import require_within
from rlamech.io.tables.binary import open_npy, open_parquet
from rlamech.io.tables.options import TableOptions
from rlamech.io.tables.rows import Block, Source
from rlamech.io.tables.text import open_text

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as xlsx or CSV",
    b"BZh9": "packed with bzip2. Unpack it first",
    b"\xfd7zX": "packed with xz. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it first",
}
_BEST_PACKING = 1032  # the greatest ratio that gzip can reach
# What the libraries raise for a damaged file. SyntaxError stands for broken XML.
_DAMAGE = (
    *(OSError, EOFError, ValueError, LookupError, SyntaxError),
    *(zlib.error, zipfile.BadZipFile, pa.ArrowNotImplementedError),
)


@contextmanager
def open_source(path: Path, what: str, options: TableOptions) -> Iterator[Source]:
    name = str(path)
    with ExitStack() as stack:
        try:
            file: IO[bytes] = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
        with _reporting_damage(name):
            if not file.seekable():  # a pipe
                file = io.BytesIO(file.read(limits.MAX_FILE_BYTES + 1))
            require_within(file.seek(0, io.SEEK_END), limits.MAX_FILE_BYTES, f"bytes of {name}")
            is_packed = _magic(file).startswith(b"\x1f\x8b")
            if is_packed:
                _check_stated_size(file, name)
                file = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file)))
            source = _open_by_kind(file, name, options)
        form = f"{source.form}, in gzip" if is_packed else source.form
        yield replace(source, form=form, blocks=_guarded(source.blocks, name))


def _open_by_kind(file: IO[bytes], name: str, options: TableOptions) -> Source:
    magic = _magic(file)
    if magic in _UNSUPPORTED:
        raise InputError(f"{name} is {_UNSUPPORTED[magic]}.")
    if magic == b"PAR1":
        return open_parquet(file, name)
    if magic == b"\x93NUM":
        return open_npy(file, name)
    if magic == b"PK\x03\x04":
        from rlamech.io.tables.workbook import open_workbook  # openpyxl is slow to import

        return open_workbook(file, name, options)
    return open_text(file, name, options)


def _check_stated_size(packed: IO[bytes], name: str) -> None:
    """A gzip file ends with its unpacked size, which spares unpacking one that is too large."""
    size = packed.seek(0, io.SEEK_END)
    packed.seek(max(size - 4, 0))
    stated = int.from_bytes(packed.read(), "little")
    packed.seek(0)
    if limits.MAX_FILE_BYTES < stated <= _BEST_PACKING * size:  # a cut file ends in anything
        raise InputError(
            f"{name} is truncated, or it unpacks to {stated:,} bytes, "
            f"which is past the limit of {limits.MAX_FILE_BYTES:,}"
        )


def _magic(file: IO[bytes]) -> bytes:
    file.seek(0)
    magic = file.read(4)
    file.seek(0)
    return magic


def _guarded(blocks: Iterator[Block], name: str) -> Iterator[Block]:
    with _reporting_damage(name):
        yield from blocks


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{name} is truncated or damaged: {cause}") from None
