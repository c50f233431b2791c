"""Write the pickles that later releases must open. Run it on a release, naming its file.

Usage: python write_pickles.py release_4f7bad3.pickle.gz
"""

import gzip
import io
import itertools
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

import skspatial_spec as ss
from skspatial_spec.models import (
    ARFIMA,
    ARIMA,
    ARMA,
    SAR,
    Exponential,
    Matern,
    SeparableAR,
    WhiteNoise,
)


def fitted():
    """Each object, with the field and the covariates that it was fitted to."""
    field = ss.datasets.load_wheat().data[:12, :14]
    gappy = np.where(np.arange(field.size).reshape(field.shape) % 17 == 3, np.nan, field)
    series = ss.datasets.load_sunspots().data[:90]
    smooth = ARMA(2, 0).simulate(90, [1.65, -0.69], random_state=0)
    soil, trend = np.cos(np.arange(field.size)).reshape(field.shape), ss.OLSDetrender(1)
    gen = np.array(list("abcde"))[np.random.default_rng(0).integers(5, size=field.shape)]
    few = {"n_bootstrap": 19, "random_state": 0}
    for name, estimator, X, exog in [
        ("whittle", ss.WhittleEstimator(ARFIMA(1, 0), "tukey"), series, None),
        ("debiased", ss.DebiasedWhittleEstimator(SeparableAR() + WhiteNoise()), gappy, None),
        ("matern", ss.DebiasedWhittleEstimator(Matern(1.5, nugget=True)), field, None),
        ("modified", ss.ModifiedWhittleEstimator(SAR()), field, None),
        ("local", ss.LocalWhittleEstimator(), series, None),
        ("detrender", ss.OLSDetrender(2), gappy, soil),
        ("gaps", ss.PortmanteauTest(Exponential(), detrender=trend, **few), gappy, soil),
        ("smooth", ss.PortmanteauTest(ARMA(2, 0), **few), smooth, None),
        ("seasonal", ss.PortmanteauTest(ARMA(1, 0, seasonal=(0, 1, 11)), **few), series, None),
        ("regression", ss.PortmanteauTest(ARMA(1, 0)), series, np.cos(np.arange(90))),
        ("lattice", ss.LatticeSpecTest(SAR(), calibration="asymptotic"), field, None),
        (
            "supremum",
            ss.LatticeSpecTest(SAR(), statistic="ks", calibration="asymptotic"),
            field,
            None,
        ),
        ("reml", ss.LikelihoodEstimator(SeparableAR(), detrender=trend), gappy, {"gen": gen}),
        (
            "neighbours",
            ss.LikelihoodEstimator(Exponential(), "ml", None, "neighbours"),
            field,
            None,
        ),
        ("arima", ss.LikelihoodEstimator(ARIMA(1, 1, 0), detrender=trend), series, None),
        ("stationarity", ss.StationarityTest(SAR(), **few), gappy, None),
        ("unit root", ss.UnitRootTest(**few), series, None),
        ("cycle", ss.CycleTest(ARMA(1, 0), **few), series, None),
        ("surrogate", ss.MarginalTest(**few), gappy, None),
        ("delta", ss.MarginalTest(method="delta"), series, None),
        ("random", ss.LikelihoodEstimator(SAR(), random=["gen"]), gappy, {"gen": gen}),
        ("power", ss.LikelihoodEstimator(ARMA(1, 0), power=0.5), series + 1, None),
        ("imputer", ss.LatticeImputer(), gappy, None),
        (
            "pipeline",
            make_pipeline(ss.OLSDetrender(2), ss.PortmanteauTest(SAR(), **few)),
            field,
            None,
        ),
    ]:
        yield name, estimator.fit(X, **({} if exog is None else {"exog": exog})), X
    yield "report", ss.diagnose(field, models=[WhiteNoise(), SAR()], n_bootstrap=39), field
    options = {"models": [SAR()], "n_bootstrap": 39}
    yield "trial report", ss.diagnose(gappy, exog={"gen": gen}, **options), gappy
    yield "series report", ss.diagnose(series, models=[ARMA(2, 0)], n_bootstrap=39), series
    study = ss.rejection_rate(
        ss.PortmanteauTest(n_bootstrap=9), SAR(), (8, 8), [0.1], n_replications=5
    )
    yield "study", study, None
    yield "searched report", ss.diagnose(gappy, n_bootstrap=39), gappy
    cells = np.argwhere(np.isfinite(gappy))
    regressor = ss.LatticeRegressor().fit(cells, gappy[np.isfinite(gappy)])
    yield "regressor", regressor, None
    yield "predictions", Bunch(gaps=regressor.predict(np.argwhere(np.isnan(gappy)))), None
    yield from model_tests(field, gappy, series)
    yield from results(gappy, series, gen)


def model_tests(field, gappy, series):
    """Each test of a model, by each way of fitting it and of finding the p-value."""
    kinds = [ss.PortmanteauTest, ss.LatticeSpecTest, ss.MarginalTest, ss.StationarityTest]
    settings = {
        "bare": (SAR(), field),
        "gaps": (SeparableAR(), gappy),
        "series": (ARMA(2, 0), series),
        "whittle": (ss.WhittleEstimator(SAR()), field),
        "likelihood": (ss.LikelihoodEstimator(Exponential()), field),
    }
    for kind, (setting, (model, X)) in itertools.product(kinds, settings.items()):
        for calibration in ("bootstrap", "asymptotic"):
            test = kind(model=model, n_bootstrap=19, random_state=0)
            if "calibration" in test.get_params():
                test.set_params(calibration=calibration)
            elif calibration == "asymptotic":
                continue
            try:
                yield f"{kind.__name__} {setting} {calibration}", test.fit(X), X
            except ValueError as error:
                print(f"{kind.__name__} {setting} {calibration} is refused: {error}")


def results(gappy, series, gen):
    trial = ss.LikelihoodEstimator(SeparableAR()).fit(gappy, exog={"gen": gen})
    yield "adjusted means", trial.adjusted_means("gen"), None
    yield "anova", trial.anova(), None
    yield "forecast", ss.forecast(series, 3), None
    yield "model forecast", ss.LikelihoodEstimator(ARMA(2, 0)).fit(series).forecast(3), None
    yield "fill", ss.diagnose(gappy, models=[SAR()], n_bootstrap=39).fill(), None
    rows = [f"{i},{j},{gen[i, j]},{value}" for (i, j), value in np.ndenumerate(gappy)]
    text = io.BytesIO("\n".join(["row,col,gen,yield", *rows]).encode())
    yield "read", ss.io.read_lattice(text, ["row", "col"], "yield", factors="gen"), None


def numbers(value):
    """The public numbers of a result or of a fitted object, as plain values."""
    own = value if isinstance(value, dict) else vars(value)
    return {
        key: np.asarray(item).tolist()
        for key, item in own.items()
        if (own is value or key.endswith("_"))
        and not key.startswith("_")
        and isinstance(item, float | np.ndarray)
        and np.asarray(item).dtype.kind in "fi"
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    stored = {
        name: {
            "pickle": pickle.dumps(value, protocol=4),
            "X": None if X is None else X.tolist(),
            "score": value.score(X) if X is not None and hasattr(value, "score") else None,
            "numbers": numbers(value),
            "summary": str(value.summary()) if hasattr(value, "summary") else None,
            "content": value.to_dict() if isinstance(value, ss.Diagnosis) else None,
        }
        for name, value, X in fitted()
    }
    Path(sys.argv[1]).write_bytes(gzip.compress(pickle.dumps(stored, protocol=4), mtime=0))
