"""scikit-learn's global choice of output changes no result that is not a transform."""

import pytest
from sklearn import config_context
from sklearn.pipeline import make_pipeline

from skspatial_spec import OLSDetrender, PortmanteauTest, diagnose, rejection_rate
from skspatial_spec.models import SAR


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
