"""Opening a file or stream, unpacking it, and telling its format from its content."""

import bz2
import gzip
import io
import lzma
import math
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ._request import listed

#: A compressed file may unpack to this multiple of its size, within these bounds. Measurements
#: seldom shrink to a twentieth.
MAX_RATIO, LEAST_BYTES, MAX_BYTES = 200, 2**26, 2**30
#: The largest array that a file's header may declare, unless ``max_cells`` says otherwise.
MAX_CELLS = 10**8
#: A measurement takes about a byte at least, so a file with more cells than this for each byte has
#: under 1% of them observed. Up to the least number of cells, that costs little to find out.
CELLS_PER_BYTE, LEAST_CELLS = 100, 10**6

_FORMATS = {
    rb"\x93NUMPY": "npy",
    rb"CDF[\x01\x02\x05]|\x89HDF": "netcdf",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"II[*+]\x00|MM\x00[*+]": "GTiff",
    rb"(?i)(\xef\xbb\xbf)?\s*n(cols|rows)[ \t]+\d+\s+n(cols|rows)\s": "AAIGrid",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"PK\x03\x04": "zip",
    rb"\x1f\x8b": "gzip",
    rb"BZh\d1AY": "bz2",
    rb"\xfd7zXZ": "xz",
}
_UNPACKERS: dict[str, Any] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}


class TooLarge(ValueError):
    """A file declares more cells than may be read."""


@dataclass
class Source:
    """A file or a Zarr store on disk, or the content of a file."""

    name: str
    content: Path | bytes
    form: str = "text"

    @property
    def size(self) -> int:
        if not isinstance(self.content, Path):
            return len(self.content)
        files = self.content.rglob("*") if self.content.is_dir() else [self.content]
        return sum(file.stat().st_size for file in files if file.is_file())

    def open(self) -> IO[bytes]:
        content = self.content
        return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)

    def read(self) -> bytes:
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        if isinstance(self.content, Path):
            yield self.content.resolve()
            return
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "source")
            path.write_bytes(self.content)
            yield path


def format_of(stream: IO[bytes]) -> str:
    start = stream.read(200)
    return next((form for mark, form in _FORMATS.items() if re.match(mark, start)), "text")


def is_store(path: Path) -> bool:
    """Whether the path is the folder of a Zarr group or array."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def unpacked_limit(n_bytes: int) -> int:
    return min(max(MAX_RATIO * n_bytes, LEAST_BYTES), MAX_BYTES)


def open_source(given: Path | IO[Any]) -> Source:
    if isinstance(given, Path) and given.is_dir():
        if not is_store(given):
            raise ValueError(f"{given} is a folder, but no Zarr store. Give one file in it.")
        return Source(given.resolve().name, given.absolute(), "zarr")
    if isinstance(given, Path):
        # A pipe can be read only once.
        source = Source(given.name, given if given.is_file() else given.read_bytes())
    else:
        content = given.read()
        name = Path(str(getattr(given, "name", "data"))).name.replace("<stdin>", "standard input")
        source = Source(name, content.encode() if isinstance(content, str) else content)
    for _ in range(3):
        with source.open() as stream:
            source.form = format_of(stream)
            limit = unpacked_limit(stream.seek(0, 2))
            stream.seek(0)
            try:
                if source.form in _UNPACKERS:
                    source.content = _bounded(_UNPACKERS[source.form](stream), limit)
                elif source.form != "zip" or not _unzip(source, zipfile.ZipFile(stream), limit):
                    return source
            except (
                OSError,
                EOFError,
                RuntimeError,
                zipfile.BadZipFile,
                zlib.error,
                lzma.LZMAError,
            ) as error:
                raise ValueError(
                    f"The file is a damaged or locked workbook or archive ({error}). Fetch or save "
                    "it again."
                ) from error
    raise ValueError("The file is an archive of archives. Unpack it first.")


def _unzip(source: Source, archive: zipfile.ZipFile, limit: int) -> bool:
    """Unpack an archive of one file and return True, or else name the format that it is."""
    names = [
        name
        for name in archive.namelist()
        if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX")
    ]
    if names and all(name.endswith(".npy") for name in names):
        source.form = "npz"
        return False
    if sum(member.file_size for member in archive.infolist()) > limit:
        raise _too_large(limit)
    if "xl/workbook.xml" in names or "content.xml" in names:
        source.form = "ods" if "content.xml" in names else "xlsx"
        return False
    if len(names) != 1:
        raise ValueError(
            f"The archive holds {listed(names)}. Unpack it, and give one file or Zarr store."
        )
    source.content = _bounded(archive.open(names[0]), limit)
    return True


def _bounded(stream: IO[bytes], limit: int) -> bytes:
    content = io.BytesIO()
    while block := stream.read(2**24):
        if content.tell() + len(block) > limit:
            raise _too_large(limit)
        content.write(block)
    return content.getvalue()


def _too_large(limit: int) -> ValueError:
    return ValueError(
        f"The file unpacks to more than the limit of {limit // 2**20:,} MiB. Unpack it first, "
        "or save a part of it."
    )


def cell_limit(max_cells: int | None, n_bytes: float = math.inf) -> int:
    return max_cells or int(min(max(CELLS_PER_BYTE * n_bytes, LEAST_CELLS), MAX_CELLS))


def check_size(shape: tuple[int, ...], max_cells: int | None, n_bytes: float = math.inf) -> None:
    """Refuse the shape that a file of ``n_bytes`` declares, before anything so large is read."""
    if math.prod(shape) > (limit := cell_limit(max_cells, n_bytes)):
        small = limit < cell_limit(max_cells)
        why = f" for a file of {n_bytes:,} bytes, which must be nearly empty" if small else ""
        raise TooLarge(
            f"The file declares an array of shape {shape}, which is over the limit of {limit:,} "
            f"cells{why}. Take a part of it, or give max_cells={math.prod(shape)}."
        )
