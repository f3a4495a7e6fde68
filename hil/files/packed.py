"""Compressed files and archives of files, with their size checked before anything is unpacked."""

import bz2
import gzip
import lzma
import os
import shutil
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, BinaryIO, TextIO, cast

from hil.errors import InputError
from hil.files.spelling import quote
from hil.files.stored import check_unpacked, named_damage
from hil.files.text import decoded, open_file, size_text

MAX_MEMBERS = 1_000_000
_CODECS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_CHUNK = 1 << 20
_ANY_SIZE = 1 << 62
_KIND = "an archive or workbook"
_Member = tuple[str, int, Callable[[], Any]]
"""A name, the bytes that it unpacks to, and a function that opens it."""


def is_compressed(head: bytes) -> bool:
    return head.startswith(tuple(_CODECS)) and (not head.startswith(b"BZh") or head[4:10] == b"1AY&SY")


@contextmanager
def open_stream(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, through gzip, bzip2 or xz if it was compressed with one."""
    with open_file(path, _ANY_SIZE) as file:
        head = file.read(10)
        file.seek(0)
        if not is_compressed(head):
            yield file
            return
        with next(codec for mark, codec in _CODECS.items() if head.startswith(mark)).open(file) as stream:
            yield stream


def unpacked_bytes(path: Path, limit_bytes: int) -> int:
    """Counted without being kept, since such a file does not state its size in a way that can be trusted."""
    total = 0
    with named_damage(path, "a compressed file"), open_stream(path) as stream:
        while chunk := stream.read(_CHUNK):
            total += len(chunk)
            check_unpacked(path, total, limit_bytes)
    return total


def holds_text(path: Path) -> bool:
    """Whether a compressed file has plain text in it, and not an archive or arrays."""
    with named_damage(path, "a compressed file"), open_stream(path) as stream:
        head = stream.read(512)
    return head.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" not in head


@contextmanager
def open_packed_text(path: Path, limit_bytes: int) -> Iterator[TextIO]:
    """As `open_text`, for a file that may be compressed."""
    with open_file(path, limit_bytes) as file:
        if is_compressed(file.read(10)):
            status = path.stat()
            _check_once(path, limit_bytes, status.st_size, status.st_mtime_ns)
    with open_stream(path) as stream, decoded(path, cast(BinaryIO, stream)) as text:
        yield text


@lru_cache(maxsize=8)
def _check_once(path: Path, limit_bytes: int, *version: int) -> None:
    unpacked_bytes(path, limit_bytes)


def zip_members(path: Path, zipped: zipfile.ZipFile) -> list[_Member]:
    files = [member for member in zipped.infolist() if not member.is_dir()]
    for member in files:
        if member.flag_bits & 1:
            raise InputError(f"{path} needs a password. Unpack it, and give the file or folder.")
        # zipfile bounds what one read may unpack for these two methods alone.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                f"{path} is not compressed with Deflate. Unpack it, and give the file or folder."
            )
    return [(member.filename, member.file_size, partial(zipped.open, member)) for member in files]


def unpack(path: Path, folder: Path, limit_bytes: int, wanted: Callable[[PurePosixPath], bool]) -> None:
    """Write into an empty folder the wanted files of a ZIP or tar archive, or the one that was compressed."""
    with _members(path, limit_bytes) as members:
        chosen = {}
        for count, (name, size_bytes, opener) in enumerate(members):
            inner = PurePosixPath(name.replace("\\", "/"))
            if count >= MAX_MEMBERS:
                raise InputError(f"{path} holds over {MAX_MEMBERS:,} files. Unpack the part that you need.")
            if inner.is_absolute() or ".." in inner.parts:
                raise InputError(f"{path} holds {quote(name)}, which lies outside it. Pack it again.")
            if wanted(inner) and not any(part.startswith((".", "__MACOSX")) for part in inner.parts):
                chosen[inner] = size_bytes, opener
        total = sum(size_bytes for size_bytes, _ in chosen.values())
        check_unpacked(path, total, limit_bytes)
        if total > shutil.disk_usage(folder).free:
            raise InputError(
                f"{path} unpacks to {size_text(total)}, for which {folder.parent} has no room. Unpack it "
                "elsewhere, or set TMPDIR."
            )
        for inner, (_, opener) in chosen.items():
            os.makedirs(folder / inner.parent, exist_ok=True)
            with opener() as source, (folder / inner).open("wb") as target:
                shutil.copyfileobj(source, target, _CHUNK)


@contextmanager
def _members(path: Path, limit_bytes: int) -> Iterator[Iterator[_Member]]:
    with named_damage(path, _KIND), open_stream(path) as stream:
        head = stream.read(512)
        stream.seek(0)
        if head.startswith(b"PK") and path.suffix.lower() not in (".gz", ".bz2", ".xz"):
            with zipfile.ZipFile(stream) as zipped:
                yield iter(zip_members(path, zipped))
            return
        size_bytes = unpacked_bytes(path, limit_bytes)
        if head[257:262] != b"ustar":
            yield iter([(path.stem.lstrip("."), size_bytes, partial(open_stream, path))])
            return
        with tarfile.open(fileobj=stream, mode="r:") as tar:
            yield ((each.name, each.size, partial(tar.extractfile, each)) for each in tar if each.isreg())
