"""Users' text files, in whatever encoding their editor or spreadsheet chose."""

import codecs
import io
import stat
import warnings
from pathlib import Path
from typing import BinaryIO, TextIO

from hil.errors import HilWarning, InputError

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or ZIP archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"\x1f\x8b": "compressed with gzip",
    b"{\\rtf": "rich text",
    b"MATLAB 5": "a MATLAB file",
    b"MATLAB 7": "a MATLAB file",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"PAR1\x15": "a Parquet file",
    b"ARROW1": "an Arrow or Feather file",
    b"SQLite format": "a database",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    **{bytes([0x80, protocol]): "a pickle, which could run code" for protocol in range(2, 6)},
}
_CHUNK = 1 << 20
_LEGACY = "hil-windows-1252"


def _legacy_letters(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that the rest of a UTF-8 file survives one line typed in an old editor."""
    assert isinstance(error, UnicodeDecodeError)
    letters = error.object[error.start : error.end].decode("cp1252", errors="replace")
    return letters if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error(_LEGACY, _legacy_letters)


def size_text(size: float) -> str:
    """A number of bytes in the unit that suits it."""
    for unit, scale in (("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)):
        if size >= scale:
            return f"{size / scale:.4g} {unit}"
    return f"{size:.0f} bytes"


def open_file(path: Path, limit_bytes: int) -> BinaryIO:
    """Open an ordinary file of a bounded size. A pipe or a device could block for ever, and is refused."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}. Give the path of an ordinary file.")
        if status.st_size > limit_bytes:
            raise InputError(
                f"{path} holds {size_text(status.st_size)}, and the limit for this kind of file is "
                f"{size_text(limit_bytes)}. Check that it is the right file, or cut it down."
            )
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def open_text(path: Path, limit_bytes: int) -> TextIO:
    """The decoded file, with every kind of line ending read as a newline."""
    return decoded(path, open_file(path, limit_bytes))


def decoded(path: Path, file: BinaryIO) -> TextIO:
    """As `open_text`, for a file that is open already. Closing the result closes it."""
    try:
        encoding = _encoding(path, file)
    except BaseException:
        file.close()
        raise
    file.seek(0)
    return io.TextIOWrapper(file, encoding=encoding, errors=_LEGACY)


def read_text(path: Path, limit_bytes: int) -> str:
    with open_text(path, limit_bytes) as file:
        # Joined files repeat the byte-order mark, and DOS tools end a file with Ctrl-Z.
        return file.read().replace("\ufeff", "").rstrip("\x1a")


def _encoding(path: Path, file: BinaryIO) -> str:
    head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for mark, kind in _NOT_TEXT.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {kind}, not plain text. Unpack it, or save it as plain text or CSV.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is only a pointer of Git LFS. Fetch the file itself with `git lfs pull`.")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 32:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even or odd:
        raise InputError(f"{path} holds NUL bytes, so it is not plain text. Save it as UTF-8 text.")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while head:
            decoder.decode(head)
            head = file.read(_CHUNK)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        warnings.warn(
            f"{path} is not UTF-8, so it was read as Windows-1252. Numbers are not affected; "
            "if a name looks wrong, save the file as UTF-8.",
            HilWarning,
            stacklevel=2,
        )
    return "utf-8"
