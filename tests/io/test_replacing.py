"""A write that fails leaves the old file, no other, and one line."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from skspatial_spec.io._replacing import replacing, write_text

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="needs POSIX")

#: Writes each source again, and a report, with room for a part of each. Prints the errors.
ON_A_FULL_DISK = """
import gc, resource, sys
from pathlib import Path
from skspatial_spec.io import read_lattice, write_lattice
from skspatial_spec.io._replacing import write_text

def contents(folder):
    return {file: file.is_file() and file.read_bytes() for file in folder.rglob("*")}

def attempts(write, out):
    write(out)
    old = contents(out.parent)
    size = max(len(old[file] or "") for file in (out, *out.rglob("*")))
    for room in (10, size // 2, size - 20):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
        try:
            write(out)
        except OSError as error:
            print(error)
        gc.collect()
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert old == contents(out.parent), (out, room)

for path in map(Path, sys.argv[1:]):
    source = read_lattice(path)
    write = lambda out: write_lattice(out, source, source.data, source.data)
    for name in ("out-" + path.name, "out-" + path.name + ".gz")[: 1 + path.is_file()]:
        attempts(write, path.with_name(name))
attempts(lambda out: write_text(out, 100 * "report"), path.with_name("report.html"))
"""


def test_every_format_on_a_full_disk(saved):
    paths = saved(np.random.default_rng(0).normal(size=(12, 14))).values()
    done = subprocess.run(
        [sys.executable, "-B", "-Wignore:The output leaves", "-c", ON_A_FULL_DISK, *paths],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and not done.stderr, done.stderr
    lines = done.stdout.splitlines()
    assert len(lines) == 3 * 2 * len(paths)
    assert all("could not be written" in line and "old file is unchanged" in line for line in lines)


def test_an_interruption_loses_nothing(tmp_path):
    (path := tmp_path / "out.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.path.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_links_permissions_and_pipes_are_kept(tmp_path):
    (path := tmp_path / "private.txt").touch(0o600)
    (link := tmp_path / "link.txt").symlink_to(path)
    write_text(link, "new")
    assert link.is_symlink() and path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o600
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_text(pipe, "piped")
    assert os.read(reader, 99) == b"piped" and pipe.is_fifo()
    os.close(reader)
