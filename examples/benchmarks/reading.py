"""The time and memory of reading a long CSV file, as ratios to pandas.read_csv's.

Memory is the rise in a fresh process's peak resident size, so this needs Linux.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import best_time  # isort: split

import numpy as np
import pandas as pd

from skspatial_spec.io import read_lattice

READERS = {"pandas": pd.read_csv, "ours": read_lattice}


def field(n_rows, rng):
    row, col = np.divmod(np.arange(n_rows), 1000)
    return pd.DataFrame({"row": row + 1, "col": col + 1, "v": rng.normal(20, 3, n_rows).round(3)})


def shuffled_map(n_rows, rng):
    table = field(n_rows, rng).sample(frac=0.999, random_state=0)
    return pd.DataFrame({"lat": 40 + table.row / 100, "lon": table.col / 100, "v": table.v})


def dated_series(n_rows, rng):
    time = pd.date_range("2000-01-01", periods=n_rows, freq="min")
    return pd.DataFrame({"time": time, "v": rng.normal(20, 3, n_rows).round(3)})


def peak():
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def memory(reader, path):
    command = [sys.executable, __file__, reader, path]
    return int(subprocess.run(command, check=True, capture_output=True).stdout)


def main():
    print("| a million rows | time | memory | time against 100,000 rows |")
    print("| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for make in (field, shuffled_map, dated_series):
            make(10**5, np.random.default_rng(0)).to_csv(small, index=False)
            make(10**6, np.random.default_rng(0)).to_csv(large, index=False)
            ours, theirs, tenth = (
                best_time(lambda read=read, path=path: read(path), 3)[0]
                for read, path in (
                    (read_lattice, large),
                    (pd.read_csv, large),
                    (read_lattice, small),
                )
            )
            space = memory("ours", large) / memory("pandas", large)
            name = make.__name__.replace("_", " ")
            print(f"| {name} | {ours / theirs:.1f} | {space:.1f} | {ours / tenth:.1f} |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        before = peak()
        READERS[sys.argv[1]](sys.argv[2])
        print(peak() - before)
    else:
        main()
