"""How far the default tests and the report move when a real field is turned.

Usage: python orientation.py [--report] [field.csv ...]

The files are as for optimum.py, and each is also tried with 5% more gaps. The turned field is
transposed and flipped, and its tests are fitted by the dense solver or the mirror one in turn. A
single line of plots is a series, which keeps its direction, and is passed over.
"""

import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
from common import scattered
from optimum import read

import skspatial_spec as ss
from skspatial_spec._spec_tests.scores import EXACT_CELLS
from skspatial_spec.models import SeparableAR, WhiteNoise

KINDS = ss.PortmanteauTest, ss.LatticeSpecTest, ss.MarginalTest, ss.StationarityTest
MODEL, OPTIONS = SeparableAR() + WhiteNoise(), {"detrender": ss.OLSDetrender(2), "random_state": 0}


def turned(X):
    return X[::-1].T


def compare(X, solver):
    """For each test: the relative change in its statistic, and that in p over its own error."""
    rows, named = [], ss.LikelihoodEstimator(MODEL, solver=solver)
    for kind in KINDS:
        pair = kind(model=MODEL, **OPTIONS).fit(X), kind(model=named, **OPTIONS).fit(turned(X))
        (a, b), (p, q) = ([getattr(t, name) for t in pair] for name in ("statistic_", "pvalue_"))
        error = np.sqrt((p + q) * (1 - (p + q) / 2) / 999 + 1e-12)
        exact = np.sum(~np.isnan(X)) <= EXACT_CELLS
        rows.append(
            [abs(a - b) / max(abs(a), 1) * exact, (p - q) / error, (p > 0.05) != (q > 0.05)]
        )
    return rows


def summarise(X):
    """The candidates' BIC in rising order, and their verdicts."""
    rows = ss.diagnose(X).to_dict()["models"]
    return np.array([row["bic"] for row in rows]), [row["verdict"] for row in rows]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    paths = [Path(name) for name in sys.argv[1:] if name != "--report"]
    paths = paths or sorted((Path(__file__).parents[2] / "tests" / "data").glob("*.csv"))
    found, solvers = [], itertools.cycle(["dense", "mirror", "mirror", "dense"])
    for path in paths:
        X = read(path)[0]
        if 1 in X.shape:
            continue
        if "--report" in sys.argv:
            (bic, verdicts), (again, others) = summarise(X), summarise(turned(X))
            gap = np.abs(bic - again).max() if len(bic) == len(again) else np.inf
            print(f"{path.stem}, {X.size} cells: BIC within {gap:.3f}; same verdicts:", end=" ")
            print(verdicts == others, flush=True)
        else:
            fields = X, np.where(scattered(X.shape, 0.05), X, np.nan)
            found += [compare(field, next(solvers)) for field in fields]
    for k, kind in enumerate(KINDS * bool(found)):
        change, z, flipped = np.array(found)[:, k].T
        print(
            f"{kind.__name__}, {len(z)} pairs: statistics within {change.max():.1e} up to "
            f"{EXACT_CELLS} cells; p-values differ by {np.sqrt(np.mean(z**2)):.2f} errors in root "
            f"mean square and {np.abs(z).max():.1f} at most; {flipped.sum():.0f} verdicts change"
        )
