"""Bias, coverage and model choice."""

import numpy as np
from common import disc, grid, marked, repeat, scattered, table, within
from scipy import stats
from sklearn.model_selection import GridSearchCV

from skspatial_spec import DebiasedWhittleEstimator as Debiased
from skspatial_spec import ModifiedWhittleEstimator as Modified
from skspatial_spec import OLSDetrender, WhittleEstimator
from skspatial_spec.model_selection import WholeField, neg_bic_scorer
from skspatial_spec.models import SAR, SMA, Cepstral, WhiteNoise

INNOVATIONS = {"Gaussian": None, "exponential": stats.expon()}


def _row(name, estimator, shape, innovations="Gaussian", observed=None, replications=2000):
    def one(rng):
        X = estimator.model.simulate(
            shape, [0.2], innovations=INNOVATIONS[innovations], random_state=rng
        )
        fit = estimator.fit(X if observed is None else np.where(observed, X, np.nan))
        return fit.coef_[0] - 0.2, fit.stderr_[0]

    error, stderr = repeat((estimator.model, shape, innovations), one, replications).T
    coverage = np.mean(np.abs(error) <= stats.norm.isf(0.025) * stderr)
    return [
        name,
        type(estimator.model).__name__,
        grid(shape),
        innovations,
        f"{error.mean():+.4f}",
        f"{error.std():.4f}",
        f"{stderr.mean():.4f}",
        within(coverage, 93, 97),
    ]


def coverage():
    rows = [_row("debiased", Debiased(model), (20, 20)) for model in (SAR(), SMA())]
    for model in (SAR(), SMA()):
        for law in INNOVATIONS:
            rows.append(_row("debiased", Debiased(model), (40, 40), law))
            rows.append(
                _row("debiased, Hann", Debiased(model, "hann"), (40, 40), law, replications=1000)
            )
            rows.append(
                _row(
                    "Whittle, Hann",
                    WhittleEstimator(model, "hann"),
                    (40, 40),
                    law,
                    replications=1000,
                )
            )
            rows.append(_row("modified", Modified(model), (40, 40), law, replications=1000))
        rows.append(_row("Whittle, no taper", WhittleEstimator(model), (40, 40), replications=1000))
    for name, observed in (("20% missing", scattered((40, 40))), ("disc", disc(40))):
        rows.append(
            _row(
                f"debiased, {name}", Debiased(SAR()), (40, 40), observed=observed, replications=1000
            )
        )
    header = [
        "estimator",
        "model",
        "grid",
        "innovations",
        "bias",
        "deviation",
        "mean std. error",
        "coverage",
    ]
    return table(
        "Coefficient 0.2; coverage of 95% intervals, marked outside 93 to 97%", header, rows
    )


def trend():
    def one(rng):
        X = SAR().simulate((40, 40), [0.2], random_state=rng)
        detrender = OLSDetrender(2)
        residuals = detrender.fit_transform(X)
        fits = (
            Debiased(model, covariance="asymptotic").fit(residuals)
            for model in (SAR(), WhiteNoise())
        )
        return [np.prod(detrender.conf_int(fit), axis=1) < 0 for fit in fits]

    allowed, plain = repeat("trend", one, 2000).mean(axis=0)
    terms = OLSDetrender(2).fit(np.eye(5)).terms_
    rows = [
        ["fitted SAR", *(within(c, 92, 97) for c in allowed)],
        ["plain OLS", *(f"{100 * c:.1f}" for c in plain)],
    ]
    return table(
        "Coverage of 95% intervals for a quadratic trend, SAR(0.2), 40 x 40",
        ["errors", *terms],
        rows,
    )


def selection():
    families = {"model": [WhiteNoise(), SAR(), SMA(), SAR(isotropic=False)]}
    orders = {"model__order": [0, 1, 2, 3]}
    designs = [
        *zip(families["model"], ([], [0.2], [0.2], [0.2, 0.1]), [families] * 4, strict=True),
        *((Cepstral(k, isotropic=True), [0.2] * k, orders) for k in (1, 2)),
        (Cepstral(1), [0.2] * 2, orders),
        (Cepstral(2), [0.2] * 6, orders),
    ]
    rows = []
    for truth, coef, candidates in designs:

        def one(rng, truth=truth, coef=coef, candidates=candidates):
            estimator = Debiased(truth, covariance="asymptotic")
            search = GridSearchCV(
                estimator, candidates, scoring=neg_bic_scorer, cv=WholeField(), refit=False
            )
            (best,) = search.fit(
                truth.simulate((40, 40), coef, random_state=rng)
            ).best_params_.values()
            return best == (truth if candidates is families else truth.order)

        share = repeat(truth, one, 400).mean()
        among = "white noise, SAR, SMA, two-axis SAR" if candidates is families else "orders 0 to 3"
        rows.append([f"`{truth}`", coef, among, marked(f"{100 * share:.1f}", share < 0.95)])
    return table(
        "How often GridSearchCV with BIC picks the truth at 40 x 40",
        ["truth", "coefficients", "among", "%"],
        rows,
    )


TABLES = [coverage, trend, selection]
