"""Simulate the supremum of the absolute Brownian sheet, and write the table that the package ships.

Run with no arguments; it takes about three minutes.
"""

import json
from pathlib import Path

import numpy as np

from skspatial_spec._spec_tests import laws

SIDES = {2: 128, 3: 28, 4: 13}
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
    # The test takes the same correction off again, for its own grid.
    return np.concatenate(found) / side ** (ndim / 2) + laws.OVERSHOOT * ndim / np.sqrt(side)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    table = {}
    for ndim, side in SIDES.items():
        quantiles = np.quantile(suprema(ndim, side, DRAWS, rng), 1 - np.array(TAILS))
        table[ndim] = {"tails": TAILS, "quantiles": quantiles.round(4).tolist()}
    Path(laws.__file__).with_name("sheet_supremum.json").write_text(json.dumps(table) + "\n")
