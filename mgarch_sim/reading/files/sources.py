"""From paths, folders and archives to the bytes of each table file."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from mgarch_sim.common.errors import DataError, format_names
from mgarch_sim.reading import limits
from mgarch_sim.reading.options import ReadLog

Source = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_TABLE_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|xls[xm]?|ods|parquet|pq|dta|mat|rds|rda|rdata|zip|gz|bz2|xz))+$",
    re.IGNORECASE,
)
_DOCUMENTATION = re.compile(r"(readme|licen[cs]e)\b", re.IGNORECASE)
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_MAX_LAYERS = 3
_CHUNK_BYTES = 2**22


@dataclass(frozen=True)
class Document:
    """One decompressed file. `label` names it in messages and `stem` may name its asset."""

    label: str
    stem: str
    content: bytes


@contextmanager
def naming_file(label: str, log: ReadLog | None = None) -> Iterator[None]:
    """Start the message of any DataError raised in the block with the file's name.

    A MemoryError is converted to a DataError.
    """
    try:
        yield
    except DataError as error:
        raise DataError(f"{label}: " + str(error) + (log.advice if log else "")) from None
    except MemoryError:
        raise DataError(
            f"{label}: There is not enough memory to read it. Keep fewer assets, fields or dates "
            "in the file, or free some memory."
        ) from None


@contextmanager
def as_data_error(kind: str) -> Iterator[None]:
    """A library can fail on a damaged file with nearly any exception. Make each a DataError."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise DataError(
            f"This is not a readable {kind} ({cause}). Save it as xlsx or CSV."
        ) from None


def list_paths(source: Source) -> list[Path]:
    """The files and folders that `source` names."""
    items = [source] if isinstance(source, str | os.PathLike) else source
    is_listing = isinstance(items, Iterable) and not hasattr(items, "columns")
    given = list(items) if is_listing and not isinstance(items, io.IOBase) else [None]
    if not all(isinstance(item, str | os.PathLike) for item in given):
        raise TypeError(f"Expected a path or a list of paths; got {type(source).__name__}.")
    if not given:
        raise DataError("No file was given. Pass a path, several paths or a folder.")
    return [Path(os.path.expanduser(item)) for item in given if item is not None]


def open_documents(paths: list[Path], log: ReadLog) -> Iterator[Document]:
    """Yield each table file under `paths`, one at a time."""
    for path in paths:
        for file in _folder_files(path, log) if path.is_dir() else [path]:
            with naming_file(str(file)):
                whole = Document(str(file), _stem(file.name), _read_file(file))
                documents = _Unpacker(log).unpack(whole)
            yield from documents


def _folder_files(folder: Path, log: ReadLog) -> list[Path]:
    with naming_file(str(folder)):
        try:
            entries = {entry.name + "/" * entry.is_dir() for entry in folder.iterdir()}
        except OSError as error:
            raise DataError(f"The folder cannot be listed ({error.strerror}).") from None
        return [folder / name for name in _table_names(entries, str(folder), log)]


def _table_names(names: Iterable[str], label: str, log: ReadLog) -> list[str]:
    tables: list[str] = []
    others: list[str] = []
    for name in sorted(names):
        base = PurePosixPath(name).name
        if base.startswith((".", "~$")) or name.startswith("__MACOSX"):
            continue
        is_table = _TABLE_SUFFIXES.search(name) and not _DOCUMENTATION.match(base)
        (tables if is_table else others).append(name)
    if not tables:
        raise DataError("It holds no CSV, Excel, Parquet, Stata, R or MATLAB file. Name the files.")
    if others:
        log.notes.append(f"{label}: passed over {format_names(others)}, which are not tables.")
    return tables


def _stem(name: str) -> str:
    return _TABLE_SUFFIXES.sub("", PurePosixPath(name).name) or name


def _read_file(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        limits.check_size(size)
        with path.open("rb") as stream:
            # A pipe has no size, and a file may have grown.
            return stream.read(size) + _read_limited(stream, size)
    except FileNotFoundError:
        is_address = re.match(r"(https?|ftp|s3):", str(path))
        remedy = "Download it first." if is_address else "Check the path."
        raise DataError(f"There is no such file or folder. {remedy}") from None
    except OSError as error:
        raise DataError(f"The file cannot be opened ({error.strerror}).") from None


def _read_limited(stream: Any, already: int) -> bytes:
    chunks = []
    while chunk := stream.read(_CHUNK_BYTES):
        already += len(chunk)
        limits.check_size(already)
        chunks.append(chunk)
    return b"".join(chunks)


@dataclass
class _Unpacker:
    """Unpacks nested archives, recognized by their signatures, under one total size limit."""

    log: ReadLog
    unpacked: int = 0

    def unpack(self, document: Document, layer: int = 0) -> list[Document]:
        if layer > _MAX_LAYERS:
            raise DataError("Its archives are nested too deeply. Unpack it first.")
        try:
            inner = self._open_layer(document)
        except _DAMAGE as error:
            raise DataError(
                f"The archive is damaged, cut short or encrypted ({error}). Get a fresh copy."
            ) from None
        if inner is None:
            return [document]
        return [table for part in inner for table in self.unpack(part, layer + 1)]

    def _open_layer(self, document: Document) -> list[Document] | None:
        content = io.BytesIO(document.content)
        for signature, opener in _COMPRESSIONS.items():
            if document.content.startswith(signature):
                return [Document(document.label, document.stem, self._read_all(opener(content)))]
        if not document.content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return None
        with zipfile.ZipFile(content) as archive:
            limits.check_size(self.unpacked + sum(item.file_size for item in archive.infolist()))
            names = [item.filename for item in archive.infolist() if not item.is_dir()]
            if "[Content_Types].xml" in names or "mimetype" in names:
                return None
            return [
                Document(
                    f"{document.label}/{name}", _stem(name), self._read_all(archive.open(name))
                )
                for name in _table_names(names, document.label, self.log)
            ]

    def _read_all(self, stream: Any) -> bytes:
        with stream:
            content = _read_limited(stream, self.unpacked)
        self.unpacked += len(content)
        return content
