"""The size and power of MarginalTest on a model's innovations."""

import numpy as np
from common import grid, repeat, scattered, study, table, within
from scipy import stats

from skspatial_spec import MarginalTest
from skspatial_spec.models import ARFIMA, ARMA, SAR, SeparableAR

LAWS = {"normal": stats.norm(), "t(5)": stats.t(5), "exponential": stats.expon()}
DESIGNS = [
    ("AR(0.9)", ARMA(1, 0), [0.9], (200,), 0, "normal"),
    ("AR(0.9)", ARMA(1, 0), [0.9], (200,), 0.2, "normal"),
    ("AR(0.9)", ARMA(1, 0), [0.9], (200,), 0, "exponential"),
    ("ARFIMA(0.4)", ARFIMA(), [0.4], (200,), 0, "normal"),
    ("SAR(0.2)", SAR(), [0.2], (20, 20), 0, "normal"),
    ("SAR(0.2)", SAR(), [0.2], (20, 20), 0, "t(5)"),
    ("AR1 x AR1 (0.6, 0.5)", SeparableAR(), [0.6, 0.5], (14, 14), 0.15, "normal"),
]


def rates():
    rows = []
    for name, model, coef, shape, gaps, null in DESIGNS:
        label, truth = (name, gaps, null), (model, shape, coef)
        options = {"observed": scattered(shape, gaps) if gaps else None}
        test = MarginalTest(LAWS[null], model=model, n_bootstrap=19)
        cells = [within(study(label, test, *truth, innovations=LAWS[null], **options).rate, 3, 7)]
        options |= {"innovations": LAWS["t(5)"], "replications": 500}
        for each in (test, MarginalTest(n_bootstrap=19)):
            rate = study(label, each, *truth, **options).rate if null == "normal" else None
            cells.append("" if rate is None else f"{100 * rate:.1f}")
        rows.append([name, grid(shape), f"{gaps:.0%}", null, *cells])
    header = ["model", "grid", "missing", "null", "size", "power", "power without the model"]
    return table("Size, and power against t(5) innovations", header, rows)


def skewed():
    rows = []
    for name, model, coef in (("SAR(0.2)", SAR(), [0.2]), DESIGNS[-1][:3]):
        cells = []
        for gaps in (0, 0.15):

            def pvalue(rng, model=model, coef=coef, gaps=gaps):
                X = model.simulate((14, 14), coef, innovations=stats.gamma(8), random_state=rng)
                X[~scattered(X.shape, gaps)] = np.nan
                return MarginalTest(model=model, n_bootstrap=99, random_state=rng).fit(X).pvalue_

            cells.append(f"{100 * np.mean(repeat((name, gaps), pvalue, 500) <= 0.05):.1f}")
        rows.append([name, *cells])
    title = "Power against gamma(8) innovations at 14 x 14, with 99 replicates"
    return table(title, ["model", "complete", "15% missing"], rows)


TABLES = [rates, skewed]
