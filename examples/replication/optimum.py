"""How far apart the exact solvers end on real trials, in every orientation.

Usage: python optimum.py [trial.csv ...]

Each file has the columns row and col, then any of gen, and last the value. The default is the four
trials of the tests. Each orientation takes the next solver in turn.
"""

import csv
import itertools
import sys
import warnings
from pathlib import Path

import numpy as np

from skspatial_spec import LikelihoodEstimator, OLSDetrender
from skspatial_spec.models import CAR, SAR, SMA, Exponential, SeparableAR, WhiteNoise

SEPARABLE = [SeparableAR(), SeparableAR() + WhiteNoise()]
MODELS = [
    *SEPARABLE,
    SAR(),
    *(kind(isotropic=False) for kind in (SAR, CAR, SMA)),
    Exponential(),
    Exponential(isotropic=False, nugget=True),
    Exponential(rotated=True, nugget=True),
]


def read(path):
    """The values, and the varieties if there are any."""
    with path.open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    columns = dict(zip(header, np.array(rows).T, strict=True))
    cells = np.array([columns["row"], columns["col"]], int)
    cells -= cells.min(axis=1, keepdims=True)
    X = np.full(cells.max(axis=1) + 1, np.nan)
    X[tuple(cells)] = [float(value or "nan") for value in columns[header[-1]]]
    if "gen" not in columns:
        return X, {}
    gen = np.full(X.shape, None)
    gen[tuple(cells)] = columns["gen"].tolist()
    return X, {"gen": gen}


def turned(array, way):
    return np.rot90(array.T if way > 3 else array, way)


def spread(model, X, exog):
    """The range of the restricted log-likelihood."""
    separable = model in SEPARABLE and 1 not in X.shape
    solvers = ["mirror", "dense"] + ["kronecker"] * separable + ["auto"]
    fits = (
        LikelihoodEstimator(model, detrender=OLSDetrender(2), solver=solver).fit(
            turned(X, way), exog={name: turned(x, way) for name, x in exog.items()} or None
        )
        for way, solver in zip(range(8), itertools.cycle(solvers))
    )
    return np.ptp([fit.log_likelihood_ for fit in fits])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ours = sorted((Path(__file__).parents[2] / "tests" / "data").glob("*.csv"))
    for path in map(Path, sys.argv[1:] or ours):
        X, exog = read(path)
        # A single line of plots has no angle.
        spreads = [spread(model, X, exog) for model in MODELS[: len(MODELS) - (1 in X.shape)]]
        print(f"{path.stem}: {max(spreads):.4f}, for {MODELS[np.argmax(spreads)]!r}", flush=True)
