"""The IQ samples of a SigMF recording from any program."""

import hashlib
import json
import re
import tarfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Annotated

import msgspec
import numpy as np

from hil.errors import HilWarning, InputError
from hil.exact.arrays import Complexes
from hil.files.text import open_file, read_text

MOST_SAMPLES = 1 << 23
_META, _DATA, _ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
_LARGEST_META, _LARGEST_DATA = 1 << 28, 1 << 40
_DATATYPE = re.compile(r"c(?:([iu])(8)(?:_[lb]e)?|([iu](?=16|32)|f(?=32|64))(\d\d)_([lb])e)")
_Count = Annotated[int, msgspec.Meta(ge=0)]


class _Global(msgspec.Struct, rename=lambda name: f"core:{name}"):
    datatype: str
    sample_rate: Annotated[float, msgspec.Meta(ge=1, le=1e12)]
    num_channels: Annotated[int, msgspec.Meta(ge=1, le=1024)] = 1
    sha512: str | None = None
    dataset: str | None = None
    trailing_bytes: _Count = 0


class _Capture(msgspec.Struct, rename=lambda name: f"core:{name}"):
    header_bytes: _Count = 0


class _Metadata(msgspec.Struct, rename={"header": "global"}):
    header: _Global
    captures: list[_Capture] = []


@dataclass(frozen=True)
class _Source:
    metadata: _Metadata
    data: IO[bytes]
    name: Path


def read_samples(path: str | Path) -> tuple[Complexes, float]:
    """The first channel, in the file's own units and up to `MOST_SAMPLES`, and its sample rate in Hz."""
    with _opened(Path(path)) as source:
        header = source.metadata.header
        parts, total = _parts(source)
        source.data.seek(0)
        if header.sha512 and _sha512(source.data) != header.sha512.lower():
            raise InputError(
                f"{source.name} does not match core:sha512 in its metadata. Restore it from a copy, or "
                "remove that key if you changed the samples on purpose."
            )
    if not (finite := np.isfinite(parts).all(axis=1)).all():
        raise InputError(
            f"{source.name}: sample {finite.argmin()} is not a number. Check that core:datatype is "
            f"{header.datatype}, or record it again."
        )
    if total > len(parts) or header.num_channels > 1:
        warnings.warn(
            f"{source.name} has {total} samples on {header.num_channels} channel(s). Only the first "
            f"{len(parts)} of the first channel are used.",
            HilWarning,
            stacklevel=2,
        )
    values = parts.astype(np.float64)
    if parts.dtype.kind == "u":
        values -= np.iinfo(parts.dtype).max / 2
    return values.view(np.complex128)[:, 0], header.sample_rate


def samples_fingerprint(path: str | Path) -> str:
    """Changes with whatever `read_samples` returns, and not with the file's name or annotations."""
    with _opened(Path(path)) as source:
        digest = hashlib.sha256(_parts(source)[0].tobytes())
    digest.update(f"{source.metadata.header.datatype} {source.metadata.header.sample_rate!r}".encode())
    return digest.hexdigest()[:16]


def _sha512(file: IO[bytes]) -> str:
    digest = hashlib.sha512()
    while chunk := file.read(1 << 20):
        digest.update(chunk)
    return digest.hexdigest()


@contextmanager
def _opened(path: Path) -> Iterator[_Source]:
    """`path` is either file of the pair, their common stem, or an archive."""
    if path.suffix == _ARCHIVE and path.is_file():
        with _opened_archive(path) as source:
            yield source
        return
    meta = (
        path.with_suffix(_META) if path.suffix in (_META, _DATA) or path.is_file() else Path(f"{path}{_META}")
    )
    if not meta.exists():
        if not path.is_file():
            raise InputError(f"{path} is no SigMF recording: there is no {meta.name}. Check the path.")
        raise InputError(
            f"{path} has no {meta.name} beside it to give its format and rate. Write one, such as "
            '{"global": {"core:datatype": "cf32_le", "core:sample_rate": 1000000}}.'
        )
    metadata = _parsed(meta, read_text(meta, _LARGEST_META))
    data = meta.with_name(Path(metadata.header.dataset or "").name or meta.stem + _DATA)
    if path != meta and path.is_file():
        data = path
    with open_file(data, _LARGEST_DATA) as file:
        yield _Source(metadata, file, data)


@contextmanager
def _opened_archive(path: Path) -> Iterator[_Source]:
    try:
        with open_file(path, _LARGEST_DATA) as file, tarfile.open(fileobj=file, mode="r:") as archive:
            metas, datas = (
                [m for m in archive if m.isfile() and m.name.endswith(end) and m.size <= limit]
                for end, limit in ((_META, _LARGEST_META), (_DATA, _LARGEST_DATA))
            )
            if (len(metas), len(datas)) != (1, 1):
                raise InputError(
                    f"{path} does not hold exactly one recording. Unpack it, and name a {_META}."
                )
            meta, data = archive.extractfile(metas[0]), archive.extractfile(datas[0])
            assert meta is not None
            assert data is not None
            yield _Source(_parsed(path, meta.read().decode("utf-8-sig", "replace")), data, path)
    except tarfile.TarError:
        raise InputError(f"{path} is not a whole SigMF archive (a plain tar file). Copy it again.") from None


def _parsed(path: Path, text: str) -> _Metadata:
    try:
        return msgspec.convert(json.loads(text), _Metadata, strict=False)
    except (ValueError, RecursionError, msgspec.MsgspecError) as error:
        raise InputError(
            f"{path} is not usable SigMF metadata ({error}). It must be JSON, with core:datatype and "
            "core:sample_rate under `global`."
        ) from None


def _parts(source: _Source) -> tuple[np.ndarray, int]:
    """(samples, 2) I and Q as stored, and the number of samples in the whole file."""
    header, captures = source.metadata.header, source.metadata.captures
    if not (found := _DATATYPE.fullmatch(header.datatype)):
        raise InputError(
            f"{source.name}: core:datatype is {header.datatype!r}, which is not one of SigMF's types for IQ "
            "samples. Record it as cf32_le, ci16_le, ci8, cu8 or the like."
        )
    if any(capture.header_bytes for capture in captures[1:]):
        raise InputError(f"{source.name} has headers between its samples. Save it as plain SigMF.")
    kind, bits = found[1] or found[3], int(found[2] or found[4])
    dtype = np.dtype(f"{'>' if found[5] == 'b' else '<'}{kind}{bits // 8}")
    start, width = captures[0].header_bytes if captures else 0, 2 * dtype.itemsize * header.num_channels
    total, odd = divmod(source.data.seek(0, 2) - start - header.trailing_bytes, width)
    if total <= 0 or odd:
        raise InputError(
            f"{source.name} is empty, or ends within a sample of {width} bytes. Check core:datatype and "
            "core:num_channels, or copy the file again."
        )
    source.data.seek(start)
    raw = source.data.read(min(total, MOST_SAMPLES // header.num_channels) * width)
    return np.frombuffer(raw, dtype).reshape(-1, 2 * header.num_channels)[:, :2], total
