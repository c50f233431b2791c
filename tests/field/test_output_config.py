"""scikit-learn's global choice of output changes no result that is not a transform."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn import config_context
from sklearn.pipeline import make_pipeline

from skspatial_spec import (
    DebiasedWhittleEstimator,
    LatticeImputer,
    LikelihoodEstimator,
    OLSDetrender,
    PortmanteauTest,
    diagnose,
    rejection_rate,
)
from skspatial_spec.models import SAR, WhiteNoise


@pytest.mark.parametrize("shape", [(60,), (8, 9), (5, 6, 7)])
def test_tables_as_output_change_nothing(shape):
    X = SAR().simulate(shape, [0.1], random_state=0)
    options = {"n_bootstrap": 39, "random_state": 0}
    foreign = PortmanteauTest(SAR(), detrender=make_pipeline(OLSDetrender()), **options)
    steps = make_pipeline(OLSDetrender(), PortmanteauTest(SAR(), **options))

    def results():
        reports = (
            diagnose(X, models=[SAR()], method=m, **options) for m in ("whittle", "likelihood")
        )
        study = rejection_rate(steps, SAR(), shape, [0.1], n_replications=4, random_state=0)
        return [report.to_dict() for report in reports], foreign.fit(X).pvalue_, study.rate

    expected = results()
    with config_context(transform_output="pandas"):
        assert results() == expected


@pytest.mark.parametrize("container", [np.asarray, np.ndarray.tolist, xr.DataArray])
@pytest.mark.parametrize("everywhere", [True, False])
def test_a_cube_passes_through_a_pipeline_that_is_set_to_give_tables(container, everywhere):
    X = SAR().simulate((4, 5, 6), [0.1], random_state=0)
    X[1, 2, 3] = np.nan
    X = container(X)
    steps = make_pipeline(
        LatticeImputer(WhiteNoise()),
        OLSDetrender(),
        PortmanteauTest(n_bootstrap=39, random_state=0),
        LikelihoodEstimator(),
        DebiasedWhittleEstimator(),
    )
    expected = steps.fit_transform(X)
    with config_context(transform_output="pandas" if everywhere else "default"):
        steps.set_output(transform=None if everywhere else "pandas")
        for found in (steps.fit_transform(X), steps.transform(X)):
            assert type(found) is type(expected) and np.allclose(found, expected)
        assert isinstance(steps[:2].fit_transform(np.array(X)[1]), pd.DataFrame)
