"""How far the default tests and the report move when a real field is turned.

Usage: python orientation.py [--report] [field.csv | cube.npz ...]

A field's file is as for optimum.py. A cube's has ``values``, with time first, and gives its first
8 x 8 x 9 and 12 x 12 x 12 cells. Each lattice is also tried with 5% more gaps. The turned map is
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
    return X[::-1].swapaxes(0, 1)


def lattices(path):
    if path.suffix == ".npz":
        cube = np.moveaxis(np.load(path)["values"].astype(float), 0, -1)
        whole = [cube[:8, :8, :9], cube[:12, :12, :12]]
    else:
        whole = [X for X in read(path)[:1] if 1 not in X.shape]
    return [Y for X in whole for Y in (X, np.where(scattered(X.shape, 0.05), X, np.nan))]


def in_errors(p, q, count):
    """The difference between two bootstrap p-values, over its standard error."""
    return (p - q) / np.sqrt((p + q) * (1 - (p + q) / 2) / count + 1e-12)


def compare(X, solver):
    """For each test: the relative change in its statistic, and that in p over its own error."""
    rows, named = [], ss.LikelihoodEstimator(MODEL, solver=solver)
    for kind in KINDS:
        pair = kind(model=MODEL, **OPTIONS).fit(X), kind(model=named, **OPTIONS).fit(turned(X))
        (a, b), (p, q) = ([getattr(t, name) for t in pair] for name in ("statistic_", "pvalue_"))
        exact = np.sum(~np.isnan(X)) <= EXACT_CELLS
        rows.append(
            [abs(a - b) / max(abs(a), 1) * exact, in_errors(p, q, 999), (p > 0.05) != (q > 0.05)]
        )
    return rows


def compare_reports(X):
    """The largest change in a ranked BIC, that of each p-value in errors, and changed verdicts."""
    first, second = (ss.diagnose(Y).to_dict()["models"] for Y in (X, turned(X)))
    pairs = list(zip(first, second, strict=False))
    gap = max(abs(a["bic"] - b["bic"]) for a, b in pairs) if len(first) == len(second) else np.inf
    z = [
        in_errors(p, b["pvalues"][test], 499)
        for a, b in pairs
        for test, p in a["pvalues"].items()
        if test in b["pvalues"] and gap < 0.2
    ]
    changed = [
        [min(row["pvalues"].values(), default=np.nan) for row in pair]
        for pair in pairs
        if pair[0]["verdict"] != pair[1]["verdict"]
    ]
    print(f"{X.shape}: {len(first)} models, BIC within {gap:.3f}; verdicts change at", changed)
    return z


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    paths = [Path(name) for name in sys.argv[1:] if name != "--report"]
    paths = paths or sorted((Path(__file__).parents[2] / "tests" / "data").glob("*.csv"))
    found, reports, solvers = [], [], itertools.cycle(["dense", "mirror", "mirror", "dense"])
    for path in paths:
        print(path.stem, flush=True)
        for X in lattices(path):
            if "--report" in sys.argv:
                reports += compare_reports(X)
            else:
                found.append(compare(X, next(solvers)))
    if reports:
        spread, most = np.sqrt(np.mean(np.square(reports))), np.abs(reports).max()
        print(f"{len(reports)} p-values differ by {spread:.2f} errors, and {most:.1f} at most")
    for k, kind in enumerate(KINDS * bool(found)):
        change, z, flipped = np.array(found)[:, k].T
        print(
            f"{kind.__name__}, {len(z)} pairs: statistics within {change.max():.1e} up to "
            f"{EXACT_CELLS} cells; p-values differ by {np.sqrt(np.mean(z**2)):.2f} errors in root "
            f"mean square and {np.abs(z).max():.1f} at most; {flipped.sum():.0f} verdicts change"
        )
