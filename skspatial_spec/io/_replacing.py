"""Writing files so that a failure or an interruption leaves the old ones as they were."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ._source import is_store

COMPRESSORS: dict[str, Callable[[Path, str], Any]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
#: What the folder of a Zarr group or array holds: metadata and numbered chunks.
_IN_STORE = re.compile(
    r"zarr\.json|\.z(group|array|attrs|metadata)|(c|\d+)([./]\d+)*|(.*/)?\.DS_Store"
)


@dataclass
class Draft:
    #: Where to write. Files that go with this one are written in the same folder.
    path: Path
    #: The files that they all became, once the block has ended.
    written: list[Path] = field(default_factory=list)


def uncompressed(path: Path) -> Path:
    """The name without any ending that asks for compression."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSORS else path


def check_target(path: Path, source: Path | None = None) -> None:
    """Refuse an output that has no folder, is a folder but no Zarr store, or touches the input."""
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist. Make it, or choose another.")
    if source and source.exists():
        own, given = path.resolve(), source.resolve()
        nested = own.is_relative_to(given) or given.is_relative_to(own)
        if nested or (path.exists() and path.samefile(source)):
            raise ValueError(f"The output {path} would overwrite the input. Choose another name.")
    if path.is_dir() and (path.suffix.lower() != ".zarr" or not is_store(path)):
        raise ValueError(f"{path} is a folder. Choose another name.")
    if path.is_dir() and (other := _foreign(path)):
        raise ValueError(
            f"{path} holds {other}, which is no part of a Zarr store. Choose another name."
        )


def _foreign(store: Path) -> Path | None:
    """A file that someone has put in a store, and would lose with it."""
    files = (file.relative_to(store) for file in store.rglob("*") if not file.is_dir())
    for file in files:
        node = next(folder for folder in file.parents if is_store(store / folder))
        if not _IN_STORE.fullmatch(file.relative_to(node).as_posix()):
            return file
    return None


@contextmanager
def replacing(path: Path, source: Path | None = None) -> Iterator[Draft]:
    """Write ``path`` by way of a draft, which takes its place only if the block ends well.

    The ending .gz, .bz2 or .xz compresses. ``source`` is never overwritten. A failure of the disk
    becomes an ``OSError`` of one line.
    """
    check_target(path, source)
    plain = uncompressed(path).name
    ending = path.name.removeprefix(plain)
    # A rename is atomic only within one file system.
    home = None if _is_stream(path) else path.resolve().parent
    try:
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=home) as folder:
            draft = Draft(Path(folder, plain))
            yield draft
            moves = {}
            for file in sorted(Path(folder).iterdir(), key=lambda f: (f != draft.path, f.name)):
                target = path.with_name(file.name + ending)
                check_target(target, source)
                if target.exists() and target.is_dir() != file.is_dir():
                    kind = "a folder" if target.is_dir() else "a file, and a Zarr store is a folder"
                    raise ValueError(f"{target} is {kind}. Choose another name.")
                moves[target] = _finished(file, ending)
            # The main file comes last, so that whoever finds it new finds the others new too.
            for target, file in reversed(moves.items()):
                _move(file, target)
            draft.written += moves
    except OSError as error:
        cause = str(error.strerror or error).replace("\n", " ").rstrip(".")
        kept = " The old file is unchanged." if path.is_file() or path.is_dir() else ""
        raise OSError(f"{path} could not be written ({cause}).{kept}") from error


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.path.write_text(text, encoding="utf-8")


class _LastingStream(io.BytesIO):
    """Stays open, since a library whose write failed may come back to it when it is collected."""

    def close(self) -> None:
        self.flush()


@contextmanager
def through_memory(path: Path) -> Iterator[io.BytesIO]:
    """A stream for a library that does not report, or tidy up after, a write that fails."""
    stream = _LastingStream()
    yield stream
    path.write_bytes(stream.getvalue())


def _is_stream(path: Path) -> bool:
    """Whether the path is a pipe or a device, which can be written to but not replaced."""
    special = path.exists() and not (path.is_file() or path.is_dir())
    return special or path.parent in (Path("/dev"), Path("/dev/fd"))


def _finished(file: Path, ending: str) -> Path:
    """Compress the file, and wait for the disk, which may only now say that it is full."""
    if ending:
        plain, file = file, file.with_name(file.name + ending)
        with plain.open("rb") as stream, COMPRESSORS[ending.lower()](file, "wb") as packed:
            shutil.copyfileobj(stream, packed)
    for part in filter(Path.is_file, [file, *file.rglob("*")]):
        with part.open("rb+") as written:
            os.fsync(written.fileno())
    return file


def _move(file: Path, target: Path) -> None:
    if _is_stream(target):
        with file.open("rb") as stream, target.open("wb") as sink:
            shutil.copyfileobj(stream, sink)
        return
    if target.exists():
        shutil.copymode(target, file)
    target = target.resolve()
    if not target.is_dir():
        file.replace(target)
        return
    # No rename replaces a folder, so the old store steps aside, and is deleted with the draft.
    aside = file.with_name(file.name + ".old")
    try:
        target.rename(aside)
        file.rename(target)
    finally:
        if not target.exists():
            aside.rename(target)
