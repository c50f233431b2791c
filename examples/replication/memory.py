"""Exact local Whittle: its bias and coverage, and its agreement with pyelw.

The second table needs pyelw and statsmodels.
"""

import numpy as np
from common import marked, repeat, table
from scipy import signal, special

from skspatial_spec import LocalWhittleEstimator
from skspatial_spec.datasets import load_nile_minima

N = 512


def bias():
    rows, time = [], np.arange(N)
    for d in (-0.4, 0.0, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4):
        weights = special.binom(time + d - 1, time) if d else 1.0 * (time == 0)

        def errors(rng, weights=weights, d=d):
            x = 10 + signal.fftconvolve(weights, rng.standard_normal(N))[:N]
            line = LocalWhittleEstimator(method="exact").fit(x + 5 * time)
            others = LocalWhittleEstimator(method="exact", degree=0), LocalWhittleEstimator()
            covered = abs(line.d_ - d) <= 1.96 * line.stderr_
            return [covered, line.d_ - d, *(other.fit(x).d_ - d for other in others)]

        covered, *estimates = repeat(("memory", d), errors, 500).T
        cells = (
            marked(f"{e.mean():.3f} ({e.std():.3f})", abs(e.mean()) >= 0.05) for e in estimates
        )
        rows.append([d, *cells, f"{100 * covered.mean():.1f}"])
    header = ["d", "exact, with a trend", "exact, degree 0", "whittle", "coverage of the first"]
    return table(f"Bias (deviation) at n = {N}", header, rows)


def peer():
    from pyelw import TwoStepELW
    from statsmodels.datasets import macrodata

    macro = macrodata.load_pandas().data
    series = {
        "Nile minima": load_nile_minima().data,
        "US inflation": macro.infl.to_numpy(),
        "US unemployment": macro.unemp.to_numpy(),
        "log US real GDP": np.log(macro.realgdp.to_numpy()),
    }
    rows = []
    for name, x in series.items():
        ours = LocalWhittleEstimator(method="exact").fit(x).d_
        theirs = TwoStepELW(trend_order=1).fit(x).d_hat_
        rows.append([name, len(x), f"{ours:.4f}", f"{theirs:.4f}", f"{abs(ours - theirs):.0e}"])
    return table("With a linear trend", ["series", "n", "ours", "pyelw", "difference"], rows)


TABLES = [bias, peer]
