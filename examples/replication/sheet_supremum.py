"""Simulate the supremum of the absolute Brownian sheet, and write the table that the package ships.

Run with no arguments; it takes about three minutes.
"""

import json
from pathlib import Path

import numpy as np

from skspatial_spec._spec_tests import laws

SIDES = {2: (10, 100), 3: (7, 24), 4: (5, 11)}
DRAWS = 100_000
TAILS = [0.999, 0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.025, 0.01, 0.005]


def suprema(ndim, side, draws, rng):
    found = []
    for _ in range(draws // 10):
        sheet = rng.standard_normal((*(side,) * ndim, 10), dtype=np.float32)
        for axis in range(ndim):
            view = sheet.swapaxes(0, axis)
            for k in range(1, side):
                view[k] += view[k - 1]
        found.append(np.abs(sheet).reshape(-1, 10).max(axis=0))
    return np.concatenate(found) / side ** (ndim / 2)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    table = {"tails": TAILS}
    for ndim, sides in SIDES.items():
        found = {side: suprema(ndim, side, DRAWS, rng) for side in sides}
        table[ndim] = {
            side: np.quantile(x, 1 - np.array(TAILS)).round(4).tolist() for side, x in found.items()
        }
    Path(laws.__file__).with_name("sheet_supremum.json").write_text(json.dumps(table) + "\n")
